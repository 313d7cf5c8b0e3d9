data {
  int<lower=1> J;
  vector[J] y;               // each school's estimated effect
  vector<lower=0>[J] sigma;  // and its standard error
}
parameters {
  real mu;                   // the effect in a typical school
  real<lower=0> tau;         // how much schools differ
  vector[J] z;
}
transformed parameters {
  vector[J] theta = mu + tau * z;
}
model {
  mu ~ normal(0, 10);
  tau ~ normal(0, 10);
  z ~ std_normal();
  y ~ normal(theta, sigma);
}
generated quantities {
  int first_is_best = theta[1] == max(theta);
}
