data {
  int N, K, J;
  matrix[N, K] X;
  array[N] int<lower=1, upper=J> group;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  vector[K] beta;
  real<lower=0> tau;
  vector[J] effect;
}
model {
  beta ~ normal(0, 2);
  tau ~ normal(0, 1);
  effect ~ normal(0, tau);
  y ~ bernoulli_logit(X * beta + effect[group]);
}
