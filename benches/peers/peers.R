# The R side of the benchmarks: Rscript peers.R TASK FILE REPS prints "name value" lines.
# FILE is a CSV whose first column is the outcome and whose other columns are the regressors.
suppressMessages(library(survival))
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
reps <- as.integer(arguments[3])
if (endsWith(arguments[2], ".bin")) {
  # Large problems come as raw doubles, and REPS is their number of columns.
  cells <- matrix(readBin(arguments[2], "double", file.size(arguments[2]) / 8), ncol = reps)
  data <- as.data.frame(cells)
} else {
  data <- read.csv(arguments[2])
}
names(data)[1] <- "y"
y <- data$y
x <- cbind(1, as.matrix(data[-1]))
n <- nrow(x)
k <- ncol(x)
set.seed(1)

report <- function(name, value) cat(name, format(value, digits = 15), "\n")
timed <- function(name, count, code) {
  start <- Sys.time()
  force(code)
  report(name, as.numeric(Sys.time() - start, units = "secs") / count)
}

control <- survreg.control()
gaussian <- survreg.distributions$gaussian
fit_tobit <- function(x, y, start = NULL) {
  # Status 1 is an exact value, and 2 one that is censored from the left.
  survreg.fit(x, cbind(y, 2 - (y > 0)), NULL, rep(0, nrow(x)), start, control, gaussian, 0, 1, NULL, NULL)$coefficients
}
explained <- function(columns) nrow(columns) - sum(.lm.fit(columns, rep(1, nrow(columns)))$residuals^2)
tobit_statistic <- function(x, y, theta) {
  r <- drop(y - x %*% theta[1:k]) / exp(theta[k + 1])
  moments <- cbind(r, r^2 - 1, r^3, r^4 - 3)
  a <- r[y <= 0]
  moments[y <= 0, ] <- -dnorm(a) / pnorm(a) * cbind(1, a, a^2 + 2, a^3 + 3 * a)
  explained(cbind(x * moments[, 1], moments[, 2:4]))
}
draw_tobit <- function(x, theta) pmax(drop(x %*% theta[1:k]) + exp(theta[k + 1]) * rnorm(nrow(x)), 0)
bootstrap_tobit <- function(theta) {
  vapply(seq_len(reps), function(i) {
    drawn <- draw_tobit(x, theta)
    tobit_statistic(x, drawn, fit_tobit(x, drawn, theta))
  }, 0)
}

fit_law <- function(law, parms) {
  timed("seconds", 1, fit <- survreg(Surv(y, y > 0, type = "left") ~ ., data, dist = law, parms = parms))
  report("sigma", fit$scale)
  report("loglik", fit$loglik[2])
}

tasks <- list(
  tobcm = function() {
    theta <- fit_tobit(x, y)
    report("statistic", tobit_statistic(x, y, theta))
    timed("seconds", reps, draws <- bootstrap_tobit(theta))
    report("median_draw", median(draws))
  },
  aer = function() {
    theta <- fit_tobit(x, y)
    suppressMessages(library(AER))
    timed("seconds", reps, for (i in seq_len(reps)) {
      data$y <- draw_tobit(x, theta)
      refit <- tobit(y ~ ., data = data)
      tobit_statistic(x, data$y, c(coef(refit), log(refit$scale)))
    })
  },
  probit = function() {
    link <- binomial("probit")
    statistic <- function(y, slopes) {
      index <- drop(x %*% slopes)
      side <- 2 * y - 1
      residual <- side * dnorm(index) / pnorm(side * index)
      explained(cbind(x, index^2, index^3) * residual)
    }
    slopes <- glm.fit(x, y, family = link, control = list(epsilon = 1e-13))$coefficients
    report("statistic", statistic(y, slopes))
    index <- drop(x %*% slopes)
    timed("seconds", reps, for (i in seq_len(reps)) {
      drawn <- as.numeric(index + rnorm(n) > 0)
      statistic(drawn, glm.fit(x, drawn, start = slopes, family = link)$coefficients)
    })
  },
  fit = function() {
    timed("seconds", reps, for (i in seq_len(reps)) theta <- fit_tobit(x, y))
    report("sigma", exp(theta[k + 1]))
  },
  large = function() {
    timed("seconds", 1, theta <- fit_tobit(x, y))
    report("sigma", exp(theta[k + 1]))
  },
  large_t = function() fit_law("t", list(df = 4)),
  large_logistic = function() fit_law("logistic", NULL),
  large_bands = function() {
    # The first two columns are the ends, and status 3 is a band.
    upper <- x[, 2]
    status <- ifelse(y == upper, 1, ifelse(is.infinite(y), 2, ifelse(is.infinite(upper), 0, 3)))
    ends <- cbind(ifelse(status == 2, upper, y), ifelse(status == 3, upper, 1), status)
    x <- x[, -2]
    timed("seconds", 1, fit <- survreg.fit(x, ends, NULL, rep(0, n), NULL, control, gaussian, 0, 1, NULL, NULL))
    report("loglik", fit$loglik[2])
  },
  factor = function() {
    timed("seconds", 1, fit <- survreg(Surv(y, y > 0, type = "left") ~ x + factor(group), data, dist = "gaussian"))
    report("sigma", fit$scale)
  },
  panel = function() {
    suppressMessages(library(lme4))
    timed("seconds", 1, fit <- glmer(y ~ x1 + x2 + x3 + x4 + (1 | group), data, binomial("probit"), nAGQ = 16))
    report("sigma_u", getME(fit, "theta")[[1]])
  },
  clad = function() {
    suppressMessages(library(quantreg))
    limit <- rep(0, n)
    timed("seconds", reps, for (i in seq_len(reps)) {
      fit <- suppressWarnings(crq(Curv(y, limit, "left") ~ x - 1, taus = 0.5, method = "Powell"))
    })
    report("objective", sum(abs(y - pmax(0, x %*% coef(fit)))))
  }
)
tasks[[task]]()
