# Time one spatialreg fit: Rscript speed_peer.R <folder> <method> <repeats> <wall or cpu>. Prints one line of JSON.
suppressMessages({library(spdep); library(spatialreg)})
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], name)
data <- read.csv(path("data.csv"))
formula <- as.formula(gsub("C(", "factor(", readLines(path("formula.txt")), fixed = TRUE))
links <- read.csv(path("links.csv"))

# The weights of every case that R fits are row-normalised and otherwise binary.
neighbours <- lapply(split(links$to, factor(links$from, levels = seq_len(nrow(data)))),
                     function(to) if (length(to)) sort(as.integer(to)) else 0L)
neighbours <- structure(unname(neighbours), class = "nb", region.id = as.character(seq_len(nrow(data))))
weights <- nb2listw(neighbours, style = "W", zero.policy = TRUE)

clock <- function() if (arguments[4] == "cpu") sum(proc.time()[1:2]) else as.numeric(Sys.time())
set.seed(0)
seconds <- Inf
for (run in seq_len(as.integer(arguments[3]))) {
  started <- clock()
  fit <- suppressWarnings(lagsarlm(formula, data, weights, method = arguments[2], zero.policy = TRUE))
  seconds <- min(seconds, clock() - started)
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
peak <- as.numeric(gsub("[^0-9]", "", grep("VmHWM", status, value = TRUE))) / 2^20
cat(sprintf('{"seconds": %.6g, "gb": %.4g, "lambda": %.10g, "se": %s}\n', seconds, peak, fit$rho,
            if (isTRUE(is.finite(fit$rho.se))) format(fit$rho.se, digits = 8) else "NaN"))
