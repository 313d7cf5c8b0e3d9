// The constraints. Each element has its own weight, so a wrong order of coordinates shows.
functions {
  #include weigh.stanfunctions
}
parameters {
  real<lower=-1> above;
  real<upper=above> below;
  vector<lower=below, upper=above + 2>[2] between;
  array[2] vector<lower={between, 2 * between}, upper=20>[2] each;
  matrix<offset=above, multiplier=exp(below)>[2, 3] affine;
  array[2, 2] real<lower=0, upper=positive_infinity()> grid;
  ordered[3] rising;
  array[2] positive_ordered[2] positive;
  simplex[4] shares;
  simplex[1] whole;
  sum_to_zero_vector[4] contrasts;
  sum_to_zero_matrix[3, 4] interactions;
  unit_vector[3] direction;
  corr_matrix[4] correlation;
  cov_matrix[3] covariance;
  cholesky_factor_corr[4] correlation_factor;
  cholesky_factor_cov[4, 3] tall_factor;
  vector[0] nothing;
}
model {
  target += weigh([above, below]') + weigh(between) + weigh(each[1]) + 2 * weigh(each[2]);
  target += weigh(affine) + weigh(to_matrix(grid)) + weigh(rising) + weigh(positive[1]) - weigh(positive[2]);
  target += weigh(shares) + whole[1] + weigh(contrasts) + weigh(interactions) + weigh(direction);
  target += weigh(correlation) + weigh(covariance);
  target += weigh(correlation_factor) + weigh(tall_factor) + sum(nothing);
}
