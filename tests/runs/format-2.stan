// The program of the stored run and plan of format 2. Like them, it never changes.
transformed data {
  vector[4] y = [-1, 0, 2, 3]';
}
parameters {
  real<lower=0> tau;
  vector[4] theta;
}
model {
  tau ~ normal(0, 3);
  theta ~ normal(1, tau);
  y ~ normal(theta, 1);
}
generated quantities {
  real next = normal_rng(1, tau);
}
