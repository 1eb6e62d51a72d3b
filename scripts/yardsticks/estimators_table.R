# The yardstick for jobs/estimators_table.py, as a paper's author would write it: samples by the closed-form
# quantile, and optim from the truth with no check of its answer. The argument names the family.
families <- list(
  alpha_power_weibull = list(
    truth = c(3, 1.5, 0.8),
    pdf = function(t, p) {
      survival <- exp(-p[3] * t^p[2])
      log(p[1]) / (p[1] - 1) * p[3] * p[2] * t^(p[2] - 1) * survival * p[1]^(1 - survival)
    },
    cdf = function(t, p) (p[1]^(1 - exp(-p[3] * t^p[2])) - 1) / (p[1] - 1),
    quantile = function(u, p) (-log(1 - log(1 + (p[1] - 1) * u) / log(p[1])) / p[3])^(1 / p[2])
  ),
  exponentiated_weibull = list(
    truth = c(2, 1.5, 0.8),
    pdf = function(t, p) {
      survival <- exp(-p[3] * t^p[2])
      p[1] * p[2] * p[3] * t^(p[2] - 1) * survival * (1 - survival)^(p[1] - 1)
    },
    cdf = function(t, p) (1 - exp(-p[3] * t^p[2]))^p[1],
    quantile = function(u, p) (-log(1 - u^(1 / p[1])) / p[3])^(1 / p[2])
  ),
  generalised_exponential = list(
    truth = c(2, 0.8),
    pdf = function(t, p) p[1] * p[2] * exp(-p[2] * t) * (1 - exp(-p[2] * t))^(p[1] - 1),
    cdf = function(t, p) (1 - exp(-p[2] * t))^p[1],
    quantile = function(u, p) -log(1 - u^(1 / p[1])) / p[2]
  ),
  nadarajah_haghighi = list(
    truth = c(0.7, 1.5),
    pdf = function(t, p) p[1] * p[2] * (1 + p[2] * t)^(p[1] - 1) * exp(1 - (1 + p[2] * t)^p[1]),
    cdf = function(t, p) 1 - exp(1 - (1 + p[2] * t)^p[1]),
    quantile = function(u, p) ((1 - log(1 - u))^(1 / p[1]) - 1) / p[2]
  )
)
family <- families[[commandArgs(TRUE)[1]]]
pdf <- family$pdf
cdf <- family$cdf

# The six functions to minimise for sorted samples of size n. What depends on n alone is computed once.
criteria <- function(n) {
  rank <- seq_len(n)
  position <- rank / (n + 1)
  midpoint <- (rank - 0.5) / n
  weight <- (n + 2) / (position * (1 - position))
  list(
    mle = function(p, x) -sum(log(pdf(x, p))),
    mps = function(p, x) -sum(log(diff(c(0, cdf(x, p), 1)))),
    ls = function(p, x) sum((cdf(x, p) - position)^2),
    wls = function(p, x) sum(weight * (cdf(x, p) - position)^2),
    cvm = function(p, x) sum((cdf(x, p) - midpoint)^2),
    ad = function(p, x) {
      u <- cdf(x, p)
      -2 * sum(midpoint * (log(u) + log(1 - rev(u))))
    }
  )
}

set.seed(1)
for (n in c(20, 50, 100, 200)) {
  all_six <- criteria(n)
  errors <- replicate(1000, {
    x <- sort(family$quantile(runif(n), family$truth))
    minimum <- function(criterion) optim(family$truth, function(p) if (any(p <= 0)) Inf else criterion(p, x))$par
    sapply(all_six, minimum) - family$truth
  })
  print(apply(errors^2, 1:2, mean))
}
