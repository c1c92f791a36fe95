# Writes regress.csv, an invented table, and regress.json, what other packages find in it.
# Run it from this folder: Rscript regress.R
suppressMessages({
  library(glmmTMB); library(lme4); library(pscl); library(survival)
  library(metafor); library(emmeans); library(jsonlite)
})
set.seed(1)
n <- 120
d <- data.frame(
  x = round(rnorm(n), 2), a = sample(c("p", "q", "r"), n, TRUE), b = sample(c("u", "v"), n, TRUE),
  site = rep(1:8, each = 15), plot = rep(1:3, 40), rater = sample(1:6, n, TRUE),
  n = sample(5:15, n, TRUE), w = sample(1:4, n, TRUE) / 2
)
eta <- 0.3 + 0.5 * d$x + 0.4 * (d$a == "q")
site <- rnorm(8, sd = 0.8)[d$site]
nested <- site + rnorm(24, sd = 0.6)[3 * d$site + d$plot - 3]
crossed <- site + rnorm(6, sd = 0.7)[d$rater]
shares <- function(eta, precision) rbeta(n, plogis(eta) * precision, plogis(-eta) * precision)
d$real <- eta + rt(n, 3) * (1 + (d$b == "v"))
d$time <- rgamma(n, 3, 3 / exp(eta))
d$share <- shares(eta, ifelse(d$b == "u", 6, 20))
d$count <- rnbinom(n, 2, mu = exp(1 + eta)) * (runif(n) > plogis(-1 + d$x))
d$wins <- rbinom(n, d$n, shares(eta, 5))
end <- runif(n, 0.5, 4)
d$seen <- pmin(d$time, end)
d$event <- as.numeric(d$time < end)
d$low <- ifelse(d$time < 0.5, NA, ifelse(d$b == "u", pmin(d$time, 3), pmin(floor(2 * d$time) / 2, 3)))
d$high <- ifelse(d$time > 3, NA, ifelse(d$b == "u" & d$time > 0.5, d$time, ceiling(2 * d$time) / 2))
d$nested <- rpois(n, exp(0.5 + eta + nested))
d$crossed <- rbinom(n, d$n, plogis(eta + crossed))
d$extra <- rnbinom(n, 4, mu = exp(1.5 + eta + nested)) * (runif(n) > plogis(-1 + d$x))
d$part <- shares(eta + crossed, 12)
d$level <- eta + crossed + rnorm(8, sd = 0.6)[d$site] * d$x + rnorm(n, sd = 0.5 / sqrt(d$w))
d$absent <- rpois(n, exp(1.5 + eta + site)) * (runif(n) > plogis(-0.5 + rnorm(6, sd = 1.5)[d$rater]))
numeric <- sapply(d, is.double)
d[numeric] <- lapply(d[numeric], signif, 5)
write.csv(d, "regress.csv", row.names = FALSE, quote = FALSE, na = "")

new <- data.frame(x = c(-1, 0.5), a = c("p", "q"), b = c("v", "u"))
result <- function(fit, estimates, ...) {
  list(log_likelihood = as.numeric(logLik(fit)), estimates = I(unname(estimates)), ...)
}
tight <- glmmTMBControl(optCtrl = list(rel.tol = 1e-13, iter.max = 1000, eval.max = 1000))
tmb <- function(formula, family, ...) suppressWarnings(glmmTMB(formula, d, family, ..., control = tight))
beta <- function(fit) fixef(fit)$cond
variances <- function(fit, part = "cond") sapply(VarCorr(fit)[[part]], c)
aft <- function(formula, law, last) {
  fit <- survreg(formula, d, dist = law)
  result(fit, c(coef(fit), last(fit$scale)))
}
inverse <- function(scale) 1 / scale
exact <- glm.control(1e-13, 100)
out <- list(versions = lapply(
  c(glmmTMB = "glmmTMB", lme4 = "lme4", pscl = "pscl", survival = "survival", metafor = "metafor", emmeans = "emmeans"),
  function(name) as.character(packageVersion(name))
))

f <- tmb(real ~ x + a, gaussian, dispformula = ~b)  # this version's is for the variance
out$normal <- result(f, c(beta(f), fixef(f)$disp / 2))
f <- survreg(Surv(real) ~ x + a, d, dist = "t", parms = 4)
out$student <- result(f, c(coef(f), f$scale, 4))
out$lognormal <- aft(Surv(time) ~ x + a, "lognormal", identity)
out$log_logistic <- aft(Surv(time) ~ x + a, "loglogistic", inverse)
out$weibull <- aft(Surv(time) ~ x + a, "weibull", inverse)
f <- tmb(time ~ x + a, Gamma("log"))
out$gamma <- result(f, c(beta(f), 1 / sigma(f)^2))
f <- glm(time ~ x + a, inverse.gaussian("log"), d, control = exact)
out$inverse_gaussian <- result(f, c(coef(f), n / deviance(f)))
f <- tmb(share ~ x + a, beta_family(), dispformula = ~b)
out$beta <- result(f, c(beta(f), fixef(f)$disp), means = predict(f, new, type = "response"))
f <- glm(count ~ x + a + offset(log(n)), poisson, d, control = exact)
out$poisson <- result(f, coef(f))
f <- tmb(count ~ x + a, nbinom2)
out$negative_binomial <- result(f, c(beta(f), 1 / sigma(f)))
f <- glm(cbind(wins, n - wins) ~ x + a, binomial("cloglog"), d, control = exact)
out$binomial <- result(f, coef(f))
f <- tmb(cbind(wins, n - wins) ~ x + a, betabinomial)
out$beta_binomial <- result(f, c(beta(f), sigma(f)))

f <- zeroinfl(count ~ x + a | x, d, dist = "negbin", reltol = 1e-14)
out$zero_inflated <- result(f, c(coef(f, "count"), 1 / f$theta, coef(f, "zero")), means = predict(f, new))
f <- hurdle(count ~ x + a | x, d, reltol = 1e-14)  # its second part is the chance of no zero
out$hurdle <- result(f, c(coef(f, "count"), -coef(f, "zero")), means = predict(f, new))

out$right <- aft(Surv(seen, event) ~ x + a, "lognormal", identity)
out$right_weibull <- aft(Surv(seen, event + 1) ~ x + a, "weibull", inverse)
out$left <- aft(Surv(pmax(real, 0), real > 0, type = "left") ~ x + a, "gaussian", identity)
out$interval <- aft(Surv(low, high, type = "interval2") ~ x + a, "loglogistic", inverse)

f <- tmb(nested ~ x + (1 | site / plot), poisson)
out$nested <- result(f, c(beta(f), rev(variances(f))), effects = ranef(f)$cond$site[[1]])
f <- tmb(cbind(crossed, n - crossed) ~ x + (1 | site) + (1 | rater), binomial)
out$crossed <- result(f, c(beta(f), variances(f)))
f <- tmb(extra ~ x + (1 | site / plot), nbinom2, ziformula = ~x)
out$nested_zeros <- result(f, c(beta(f), 1 / sigma(f), fixef(f)$zi, rev(variances(f))))
f <- tmb(part ~ x + (1 | site) + (1 | rater), beta_family())
out$crossed_beta <- result(f, c(beta(f), sigma(f), variances(f)))
f <- tmb(absent ~ x + (1 | site), poisson, ziformula = ~ (1 | rater))
out$random_zeros <- result(f, c(beta(f), fixef(f)$zi, variances(f), variances(f, "zi")))

linear <- function(formula) {
  control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
  fit <- lmer(formula, d, REML = FALSE, weights = w, control = control)
  result(fit, c(fixef(fit), sigma(fit), unlist(VarCorr(fit))), effects = ranef(fit)$site[[1]])
}
out$weighted <- linear(level ~ x + (1 | site))
out$weighted_crossed <- linear(level ~ x + (1 + x | site) + (1 | rater))
f <- rma(real, w, mods = ~ x + a, data = d[1:25, ], method = "ML", control = list(threshold = 1e-12))
out$moderators <- result(f, c(coef(f), f$tau2))

grid <- emmeans(lm(real ~ a * b + x, d), ~ a | b)
out$means_by <- as.data.frame(grid)
out$contrasts_by <- as.data.frame(pairs(grid, adjust = "holm"))
write_json(out, "regress.json", auto_unbox = TRUE, digits = 9)
