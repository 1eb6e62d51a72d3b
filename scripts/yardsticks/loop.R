# The yardstick in R: one Modified-Weibull replicate at a time, with alpha^beta = 0.5 and n = 50,
# by optim and by a plain Metropolis-within-Gibbs loop. Prints milliseconds for each replicate.
set.seed(1)
n <- 50

new_sample <- function() {
  u <- runif(n)
  1.5 * (log(1 - u / 1.5) - log(1 - u))^(1 / 1.5)
}

log_likelihood <- function(p, sigma, x) {
  if (p <= 0 || sigma <= 0) return(-Inf)
  z <- (x / sigma)^p
  n * (log(p) - p * log(sigma)) + (p - 1) * sum(log(x)) - sum(z) - 2 * sum(log(1 - exp(-z) / 1.5))
}

log_posterior <- function(p, sigma, x) {
  log_likelihood(p, sigma, x) + dgamma(p, 3, 2, log = TRUE) + dgamma(sigma, 3, 2, log = TRUE)
}

by_optim <- function(x) optim(c(1, 1), function(theta) -log_likelihood(theta[1], theta[2], x), hessian = TRUE)

by_chain <- function(x) {
  theta <- c(1.5, 1.5)
  height <- log_posterior(theta[1], theta[2], x)
  kept <- matrix(0, 10000, 2)
  for (sweep in 1:10000) {
    for (i in 1:2) {
      proposal <- theta
      proposal[i] <- rnorm(1, theta[i], 0.3)
      new_height <- log_posterior(proposal[1], proposal[2], x)
      if (log(runif(1)) < new_height - height) {
        theta <- proposal
        height <- new_height
      }
    }
    kept[sweep, ] <- theta
  }
  kept
}

milliseconds <- function(method, replicates) {
  method(new_sample())
  rounds <- replicate(3, system.time(for (r in seq_len(replicates)) method(new_sample()))[["user.self"]])
  1000 * min(rounds) / replicates
}
cat("mle", milliseconds(by_optim, 500), "\nmh", milliseconds(by_chain, 3), "\n")
