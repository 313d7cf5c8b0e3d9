// Recursions: GARCH with gaps, a hidden Markov model, learning from choices, and a Cholesky factor.
transformed data {
  int T = 60;
  vector[T] y;
  for (t in 1:T) y[t] = sin(t * t);
}
parameters {
  real mu;
  real<lower=0, upper=1> keep;
  array[2] simplex[2] moves;
  ordered[2] levels;
  real<lower=0> range;
}
model {
  real spread = 1;
  vector[2] forward = rep_vector(0, 2);
  vector[3] worth = rep_vector(0, 3);
  for (t in 1:T) {
    vector[2] next;
    int choice = 1 + (t * t) % 7 % 3;
    if (t % 7 != 0) {
      y[t] ~ normal(mu, sqrt(spread));
      spread = 0.1 + keep * spread + 0.2 * square(y[t] - mu);
    }
    for (k in 1:2) {
      next[k] = log_sum_exp(forward + log(to_vector(moves[:, k]))) + normal_lpdf(y[t] | levels[k], 1);
    }
    forward = next;
    choice ~ categorical_logit(worth);
    worth[choice] += keep * (y[t] - worth[choice]);
  }
  target += log_sum_exp(forward);
  y[:12] ~ multi_normal(rep_vector(mu, 12), add_diag(gp_exp_quad_cov(to_array_1d(y[13:24]), 1, range), 0.5));
}
