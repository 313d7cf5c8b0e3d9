data {
  int<lower=1> J;
  vector[J] y;
  vector<lower=0>[J] sigma;
}
parameters {
  real coaching;
  real practice;
}
model {
  // The data tell only the sum, and neither part has a prior.
  y ~ normal(coaching + practice, sigma);
}
