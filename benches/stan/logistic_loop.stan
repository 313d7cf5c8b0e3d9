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
  for (n in 1:N) {
    real predictor = intercept;
    for (k in 1:K) {
      predictor += X[n, k] * slopes[k];
    }
    y[n] ~ bernoulli_logit(predictor);
  }
}
