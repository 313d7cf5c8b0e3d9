// Branches on parameters. The sides not taken are undefined, and `~` drops constants inside them.
functions {
  real root(real x) {
    if (x < -5) reject("too low: ", x);
    if (x > 0) return sqrt(x);
    for (i in 1:3) {
      if (x > -0.25 * i) return i * log(-x);
    }
    return x;
  }
}
parameters {
  vector[6] x;
}
model {
  vector[3] slopes = [0.5, -1, 2]';
  real scale = 3;
  int above = 0;
  for (i in 1:6) {
    target += root(x[i]);
    if (x[i] > 0.8) break;
    if (x[i] > 0 && log(x[i]) < -1) continue;
    target += x[i] < 0 ? log1p(-x[i]) : -x[i];
  }
  for (i in 1:2) above += x[i] > 0;
  slopes[above + 1] *= x[3];
  target += slopes[above + 1] * x[4] + sum(slopes);
  if (x[5] > x[6]) {
    x[5] ~ normal(0, 2);
  } else if (x[6] > 0.3 || !(x[5] < -0.5)) {
    x[5] ~ normal(1, scale);
  } else {
    target += normal_lpdf(x[5] | 0, 5);
  }
}
