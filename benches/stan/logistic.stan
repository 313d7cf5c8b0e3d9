data {
  int N;
  int K;
  matrix[N, K] X;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  real intercept;
  vector[K] slopes;
}
model {
  y ~ bernoulli_logit(intercept + X * slopes);
}
