# Made-up data frames, as R saves them. In this folder, run: Rscript make_r_files.R
library(bit64)
local <- c("2021-11-07 00:30:00", NA, "2021-07-01 20:00:05")
windows <- c("caf\xe9", "don\x92t know", NA)

columns <- data.frame(
  long = as.integer64(c("4611686018427387904", "4611686018427387905", NA)),
  zoned = as.POSIXct(local, tz = "America/Detroit"),
  with_na = addNA(factor(c("b", NA, "a"))),
  ranked = factor(c("high", "low", NA), c("low", "high"), ordered = TRUE),
  recipe = as.character(c(7L, NA, 12L)),
  twice = 1:3,
  twice = c(0.5, NA, 1.5),
  never = as.Date(c(18750, Inf, NA), origin = "1970-01-01"),
  check.names = FALSE
)
columns$scaled <- scale(c(1, 2, 3))
columns$clock <- strptime(local, "%Y-%m-%d %H:%M:%S", tz = "America/Detroit")
columns$bare_clock <- strptime(local, "%Y-%m-%d %H:%M:%S")
columns$answers <- list(1:2, "x", NULL)
columns$stress <- structure(c(1, -99, 2), labels = c(low = 1, high = 2, refused = -99),
                            class = c("haven_labelled", "vctrs_vctr", "double"))
saveRDS(columns, "columns.rds")

trial <- data.frame(id = c("a", "b", "c"), x = c(1, 2, 4))
nested <- trial
nested$basis <- poly(trial$x, 2)
saveRDS(nested, "matrix_column.rds")

saveRDS(data.frame(place = windows), "windows_unmarked.rds", version = 2)
Encoding(windows) <- "latin1"
saveRDS(data.frame(place = windows), "windows_marked.rds")

fit <- lm(x ~ 1, trial)
save(fit, trial, file = "with_lm.RData")
saveRDS(list(fit = fit, pilot = trial[1:2, ], main = trial), "list.rds")
saveRDS(trial, "ascii.rds", ascii = TRUE)
logistic <- glm(x > 1 ~ 1, binomial, trial)
save(logistic, trial, file = "with_glm.RData")
bytes <- as.raw(1:3)
save(bytes, trial, file = "with_bytes.RData")

# R saves a sequence as its two ends, so these billion rows take a hundred bytes.
saveRDS(structure(list(row = 1:1e9), class = "data.frame", row.names = c(NA, -1e9L)), "endless.rds")
