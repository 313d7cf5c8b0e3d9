// Products with data, group effects, a mixture, and a normal likelihood that compresses.
transformed data {
  int N = 300;
  matrix[N, 3] X;
  array[N] int group, outcome;
  vector[N] y;
  for (n in 1:N) {
    X[n] = [sin(n), n % 2, cos(3 * n)];
    group[n] = 1 + (n * n + n %/% 3) % 20;
    outcome[n] = 1 + n % 3;
    y[n] = 2 * cos(n * n);
  }
}
parameters {
  vector[3] b;
  matrix[3, 3] by_outcome;
  vector[20] z;
  vector<lower=0>[3] scales;
  simplex[3] weights;
}
model {
  vector[20] effects = b[1] + scales[1] * z;
  y ~ normal(X * b + effects[group], scales[2]);
  for (n in 1:N) {
    vector[3] terms = log(weights);
    for (k in 1:3) terms[k] += normal_lpdf(y[n] | b[k], scales[k]);
    target += log_sum_exp(terms);
    outcome[n] ~ categorical_logit((X[n] * by_outcome)');
    (outcome[n] == 1) ~ bernoulli_logit(z[group[n]] * X[n, 2] + b[2]);
  }
}
