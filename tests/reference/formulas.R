# Writes formulas.json: for each formula, what R's lm gives. Run it in this folder, with Rscript.
d <- data.frame(
  y = c(4.1, 5.3, 4.4, 8.2, 6.9, 11.1, 12.5, 12.2, 7.7, 9.4, 3.6, 10.3, 6.1, 8.8, 13.4, 5.9, 7.2, 9.9),
  x = c(1, 2, 3, 9, 1.5, 6, 7, 8, 4, 5.5, 0.5, 7.5, 2.5, 6.5, 10, 3.5, 4.5, 5),
  k = c(3, 1, 4, 1, 5, 2, 2, 3, 5, 3, 5, 4, 2, 1, 3, 2, 4, 1),
  z = c(-2, 1, NA, 3, -1, 0, 2, -3, 4, NA, 1, -4, 2, 0, -1, 3, 5, -2),
  g = rep(c("a", "b", "c"), 6), h = rep(c("u", "v"), each = 9),
  flag = rep(c(TRUE, FALSE, FALSE, TRUE, TRUE, FALSE), 3), ph.ecog = rep(0:2, each = 6),
  day = as.Date("2021-03-01") + c(0, 3, 9, 14, 20, 21, 35, 36, 40, 52, 60, 61, 75, 80, 99, 101, 130, 131)
)
d$yield <- d$y / d$k
formulas <- c(
  "y - x ~ k", "y^2 ~ k", "y / x ~ k", "1 / y ~ k", "-y ~ k", "sqrt(y) ~ k", "(y > 8) ~ x",
  "log(y + 1) - log(x) ~ g", "yield ~ x", "y ~ log(yield) + ph.ecog", "scale(y) ~ x",
  "y ~ log1p(x) + log(x, 2)", "y ~ log(x, base = k + 1)", "y ~ I(k^-1)", "y ~ I(-x^2 + 2^k^0.5)",
  "y ~ I(z %% 3)", "y ~ I(z %/% 2)", "y ~ I(x * k %% 2)", "y ~ I((x * k) %% 2)", "y ~ I(-k %% 3)",
  "y ~ I(x / 2 * k %/% 2 %% 2)", "y ~ I(k %% 2 * x)", "y ~ I(x * 1e-3 + 2L)", "y ~ sin(2 * pi * x / 12)",
  "y ~ I((x > 3) + (x > 6))", "y ~ I(flag - (x > 5))", "y ~ I(-flag)", "y ~ I(x > 2 & x < 7)",
  "y ~ I(x < 2 | k == 3 & flag)", "y ~ I(!flag)", "y ~ I(!x > 5)", "y ~ I(flag == TRUE)",
  "y ~ I(z > 0)", "y ~ I(z > 0 | x > 2.7)", "y ~ I(z > 0 & x > 4)", "y ~ I(z != 1)", "y ~ xor(flag, z > 0)",
  "y ~ I(g %in% c('a', 'c'))", "y ~ I(k %in% 2:4)", "y ~ I(z %in% c(1, 2))", "y ~ I(g == 'b'):x",
  "y ~ I(k == '2')", "y ~ I(factor(k) != 2)", "y ~ I(k %in% c('1', '3'))", "y ~ I(z %in% c(1, NA))",
  "y ~ I(as.character(k) %in% c(1, 5))", "y ~ I(flag == 'TRUE')", "y ~ factor(k, levels = c('2', '1'))",
  "y ~ I(ordered(g, c('c', 'a', 'b')) >= 'a')", "y ~ I(x - mean(x[g == 'a']))", "y ~ I(day %in% as.Date('2021-03-04'))",
  "y ~ I(g > 'a')", "y ~ g + (x > 5)", "y ~ x > 5", "y ~ is.na(z)", "y ~ ifelse(is.na(z), 0, z)",
  "y ~ ifelse(z > 0, 'up', 'down')", "y ~ ifelse(flag, z, x)", "y ~ ifelse(x > 5, NA, x)",
  "y ~ pmin(x, 5) + pmax(z, 0)", "y ~ abs(z) + sign(z)", "y ~ round(x) + floor(x) + ceiling(x / 3)",
  "y ~ log(z + 2.5)", "y ~ sqrt(z)", "y ~ qlogis(x / 11) + pnorm(z)", "y ~ rank(k)", "y ~ as.integer(-x)",
  "y ~ I((x - mean(x)) / sd(x)) + z", "y ~ I(x > median(x))", "y ~ I(x / max(x))", "y ~ scale(x) + scale(z)",
  "y ~ scale(x, scale = FALSE)", "y ~ scale(x, center = F)", "y ~ poly(x, 3)", "y ~ poly(x, 2) + z",
  "y ~ poly(x, degree = 2, raw = TRUE):h", "y ~ splines::bs(x, df = 5)", "y ~ cbind(x, k)",
  "y ~ factor(k)", "y ~ as.factor(z)", "y ~ factor(k, levels = c(3, 1, 2))", "y ~ factor(ph.ecog)",
  "y ~ factor(k, labels = c('p', 'q', 'q', 'r', 'r'))", "y ~ relevel(factor(g), ref = 'c')",
  "y ~ relevel(factor(k), 2)", "y ~ as.numeric(factor(g))", "y ~ as.numeric(as.character(factor(k * 2)))",
  "y ~ cut(x, 3)", "y ~ cut(x, c(1, 4, 8))", "y ~ cut(x, c(1, 4, 8), right = FALSE, include.lowest = TRUE)",
  "y ~ cut(x, quantile(x), include.lowest = TRUE)", "y ~ cut(x, c(-Inf, 5, Inf), labels = FALSE)",
  "y ~ cut(x, seq(0, 10, by = 2.5))", "y ~ interaction(g, h)", "y ~ factor(k > 2) * cut(x, 2)",
  "y ~ day", "y ~ I(day > as.Date('2021-04-15'))", "y ~ I(day > '2021-04-15')",
  "y ~ as.numeric(day - min(day))", "y ~ 0 + flag", "y ~ flag * x", "y ~ flag:x", "y ~ 0 + flag + g",
  "y ~ -1 + g", "y ~ g - 1 + 1", "y ~ x - 0", "y ~ (0 + x)", "y ~ x + -1", "y ~ x^2", "y ~ (x + k + h)^2",
  "y ~ (x + k + h)^2 - x:k", "y ~ g * x - x", "y ~ h / x", "y ~ (h + flag) / x", "y ~ x %in% h",
  "y ~ h + x %in% h", "y ~ x * k %in% h", "y ~ x:(k + z)", "y ~ g:h", "y ~ x + offset(log(k)) + offset(z)",
  "y ~ . - z - day - yield", "y - x ~ . - z - day - yield", "log(y) ~ (. - z - day - yield - g - h - flag)^2"
)
numbers <- function(v) paste(format(v, digits = 13, trim = TRUE), collapse = ", ")
entries <- sapply(formulas, function(text) {
  fit <- suppressWarnings(lm(as.formula(text), d))
  sprintf('  "%s": {"rows": %d, "squares": %s, "coefficients": [%s]}', sub("splines::", "", text),
          nobs(fit), numbers(deviance(fit)), numbers(na.omit(c(coef(fit)))))
})
write.csv(d, "formulas.csv", row.names = FALSE, quote = FALSE)
writeLines(c("{", paste(entries, collapse = ",\n"), "}"), "formulas.json")
