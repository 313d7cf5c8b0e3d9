// Functions, indexing, integer arithmetic, loops and truncation.
functions {
  #include weigh.stanfunctions
  int factorial(int n) {
    return n <= 1 ? 1 : n * factorial(n - 1);
  }
  real bump_lpdf(real y, real centre) {
    return normal_lupdf(y | centre, 2) - 0.1 * y ^ 4;
  }
  void shrink_lp(vector x, real scale) {
    x ~ double_exponential(0, scale);
    target += -sum(x .* x) / 10;
  }
  real partial(array[] real terms, int first, int last, vector centres) {
    return normal_lpdf(terms | centres[first:last], 1.5);
  }
}
transformed data {
  array[3] int picks = {3, 1, 3};
  array[4] real y = {0.5, -1.0, 2.0, 0.25};
  int halves = 7 %/% 2 + 7 % 4 - factorial(4) %/% 5;
}
parameters {
  vector[4] v;
  matrix[3, 3] m;
  real<lower=0> s;
}
transformed parameters {
  matrix[3, 3] changed = m;
  changed[2] = v[2:]';
  changed[:2, 3] = v[picks[:2]];
  changed[{3, 1}, 1:2] += m[2:3, picks[2:]];
  changed[:, 1] = changed[{2, 3, 1}, 1];
}
model {
  array[2] vector[3] parts = {m * v[:3], changed[picks, 2]};
  int turns = 0;
  parts[2][3] *= -s ^ 2;
  for (part in parts) target += weigh(part);
  for (entry in m[1:2]) {
    turns += 1;
    if (turns == 2) continue;
    if (turns > 4) break;
    target += turns * tanh(entry);
  }
  while (turns < 7) {
    turns += 1;
    target += -square(v[1] - turns) / (halves > 0 ? 50 : 2.5);
  }
  target += weigh(changed' * m) + (turns > 0 ? 1 : 0.5) / 2 * v[2] + [1, 2] * [[s, 1], [0, s]] * v[3:4];
  v[1] ~ bump(m[1, 1]);
  shrink_lp(v, s);
  target += reduce_sum(partial, y, 1, v);
  s ~ normal(0.5, 1) T[0, ];
  y ~ cauchy(v, s) T[-2, 3];
  y[1] ~ logistic(v[1], s) T[, 1];
  3 ~ poisson(s) T[2, 6];
  picks ~ poisson(s + 1) T[1, ];
}
