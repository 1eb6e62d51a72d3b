# The yardstick for a new family under censoring, as a paper's author would run it: the printed pdf and
# cdf, optim from the truth with its Hessian, and 10,000 Metropolis-within-Gibbs sweeps under Gamma(2, 1)
# priors. Prints milliseconds of processor time for each replicate, without the time to draw the samples.
set.seed(1)
progressive <- c(rep(1, 20), rep(0, 10)) # n = 50 with 30 failures

families <- list(
  power_lindley = list(
    truth = c(1.5, 0.8), removed = progressive,
    pdf = function(x, p) p[1] * p[2]^2 / (p[2] + 1) * (1 + x^p[1]) * x^(p[1] - 1) * exp(-p[2] * x^p[1]),
    cdf = function(x, p) 1 - (1 + p[2] * x^p[1] / (p[2] + 1)) * exp(-p[2] * x^p[1])
  ),
  gompertz = list(
    truth = c(0.5, 1.2), removed = progressive,
    pdf = function(x, p) p[1] * exp(p[2] * x) * exp(-p[1] / p[2] * (exp(p[2] * x) - 1)),
    cdf = function(x, p) 1 - exp(-p[1] / p[2] * (exp(p[2] * x) - 1))
  ),
  alpha_power_weibull = list(
    truth = c(3, 1.5, 0.8), removed = progressive,
    pdf = function(x, p) {
      log(p[1]) / (p[1] - 1) * p[3] * p[2] * x^(p[2] - 1) * exp(-p[3] * x^p[2]) * p[1]^(1 - exp(-p[3] * x^p[2]))
    },
    cdf = function(x, p) (p[1]^(1 - exp(-p[3] * x^p[2])) - 1) / (p[1] - 1)
  ),
  modified_extended_exponential = list(
    truth = c(1.5, 0.5, 0.5), removed = rep(0, 50),
    pdf = function(x, p) {
      base <- 1 + p[2] * x + p[3] * x^2
      p[1] * (p[2] + 2 * p[3] * x) * base^(p[1] - 1) * exp(1 - base^p[1])
    },
    cdf = function(x, p) 1 - exp(1 - (1 + p[2] * x + p[3] * x^2)^p[1])
  ),
  gamma = list(
    truth = c(2.5, 1.2), removed = progressive,
    pdf = function(x, p) dgamma(x, p[1], p[2]), cdf = function(x, p) pgamma(x, p[1], p[2])
  ),
  lognormal = list(
    truth = c(2, 0.7), removed = progressive,
    pdf = function(x, p) dlnorm(x, p[1], p[2]), cdf = function(x, p) plnorm(x, p[1], p[2])
  )
)

new_likelihood <- function(family) {
  on_test <- rev(cumsum(rev(family$removed + 1)))
  shares <- -expm1(-cumsum(rexp(length(on_test), on_test)))
  invert <- function(share) uniroot(function(x) family$cdf(x, family$truth) - share, c(1e-12, 1e3), tol = 1e-12)$root
  failures <- vapply(shares, invert, 0)
  counts <- family$removed[family$removed > 0]
  withdrawn <- failures[family$removed > 0]
  function(p) {
    if (any(p <= 0)) return(-Inf)
    sum(log(family$pdf(failures, p))) + sum(counts * log(1 - family$cdf(withdrawn, p)))
  }
}

by_optim <- function(log_likelihood, truth) {
  try(optim(truth, function(p) -log_likelihood(p), hessian = TRUE), silent = TRUE)
}

by_chain <- function(log_likelihood, truth) {
  log_posterior <- function(p) log_likelihood(p) + sum(dgamma(p, 2, 1, log = TRUE))
  p <- truth
  height <- log_posterior(p)
  kept <- matrix(0, 10000, length(p))
  for (sweep in 1:10000) {
    for (i in seq_along(p)) {
      proposal <- p
      proposal[i] <- rnorm(1, p[i], truth[i] / 5)
      new_height <- log_posterior(proposal)
      if (isTRUE(log(runif(1)) < new_height - height)) {
        p <- proposal
        height <- new_height
      }
    }
    kept[sweep, ] <- p
  }
  kept
}

milliseconds <- function(method, family, replicates) {
  likelihoods <- replicate(replicates, new_likelihood(family))
  method(likelihoods[[1]], family$truth)
  once <- function() system.time(for (each in likelihoods) method(each, family$truth))[["user.self"]]
  1000 * min(replicate(3, once())) / replicates
}

name <- commandArgs(TRUE)[1]
cat("mle", milliseconds(by_optim, families[[name]], 300), "\nmh", milliseconds(by_chain, families[[name]], 2), "\n")
