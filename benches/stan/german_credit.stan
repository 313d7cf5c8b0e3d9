// The built-in german-credit model.
data {
  int N;
  int K;
  matrix[N, K] X;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  real intercept;
  vector[K] slopes;
  real<lower=0> s2;
}
model {
  s2 ~ exponential(0.01);
  intercept ~ normal(0, sqrt(s2));
  slopes ~ normal(0, sqrt(s2));
  y ~ bernoulli_logit(intercept + X * slopes);
}
