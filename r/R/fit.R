# The result of a run.

# `request` has the settings that were asked for.
new_fit <- function(result, directory, inputs, request) {
  files <- if (result$draws$count >= 4) run_command(c("draws", directory))$files
  fit <- structure(
    list(
      unbiased = result$unbiased,
      warnings = as.character(result$warnings),
      notes = as.character(result$notes),
      summary = summary_table(result$estimates),
      draws = NULL,
      total_variation = if (is.null(result$draws$total_variation)) NA_real_ else result$draws$total_variation,
      replicates = result$replicates,
      settings = result$settings,
      directory = directory,
      files = files,
      inputs = inputs,
      request = request
    ),
    class = "uhmc_fit"
  )
  raise_warnings(fit, "the estimates are not to be trusted:")
  fit
}

raise_warnings <- function(result, heading) {
  if (result$unbiased) lapply(result$warnings, caution) else distrust(heading, result$warnings)
}

with_own_draws <- function(fit) {
  if (length(fit$files) > 0) fit[c("draws", "sampler")] <- read_draws(fit$files)
  fit
}

summary_table <- function(estimates) {
  quantile <- function(index) vapply(estimates$quantiles, function(rows) as.double(rows$value[index]), 0)
  data.frame(
    variable = estimates$name,
    lapply(estimates[c("mean", "mean_se", "sd")], as.double),
    q5 = quantile(1), q50 = quantile(2), q95 = quantile(3),
    effective_sample_size = as.double(estimates$effective_sample_size)
  )
}

# The command's CSV files as two draws_arrays: the draws with lp__, and the sampler's other columns.
read_draws <- function(files) {
  chains <- lapply(files, function(file) {
    lines <- readLines(file, encoding = "UTF-8")
    lines <- lines[!startsWith(lines, "#")]
    columns <- strsplit(lines[1], ",", fixed = TRUE)[[1]]
    values <- scan(text = lines[-1], sep = ",", quiet = TRUE)
    matrix(values, ncol = length(columns), byrow = TRUE, dimnames = list(NULL, columns))
  })
  values <- aperm(array(unlist(chains), c(dim(chains[[1]]), length(chains))), c(1, 3, 2))
  dimnames(values) <- list(NULL, NULL, sub(",(.*)", "[\\1]", chartr(".", ",", colnames(chains[[1]]))))
  is_samplers <- endsWith(dimnames(values)[[3]], "__") & dimnames(values)[[3]] != "lp__"
  part <- function(columns) if (any(columns)) posterior::as_draws_array(values[, , columns, drop = FALSE])
  list(draws = part(!is_samplers), sampler = part(is_samplers))
}

as_draws.uhmc_fit <- function(x, ...) {
  if (is.null(x$draws)) fail("this run kept no draws; run it again without draws = 0")
  x$draws
}

summary.uhmc_fit <- function(object, ...) {
  object$summary
}

print.uhmc_fit <- function(x, max_rows = 20, digits = 3, ...) {
  cat(verdict_lines(x, "Means are unbiased."), sprintf("note: %s\n", x$notes), sep = "")
  # Long variables come last, so that they crowd no other out.
  lengths <- stats::ave(seq_len(nrow(x$summary)), sub("\\[.*", "", x$summary$variable), FUN = length)
  shown <- utils::head(x$summary[order(pmax(lengths, 12)), ], max_rows)
  names(shown)[names(shown) == "effective_sample_size"] <- "ess"
  print(shown, digits = digits, row.names = FALSE)
  if (nrow(x$summary) > max_rows) {
    cat(sprintf("... and %d more rows, which summary() has\n", nrow(x$summary) - nrow(shown)))
  }
  cat(closeness_line(x))
  invisible(x)
}

verdict_lines <- function(x, if_trusted = character()) {
  heading <- if (x$unbiased) c("All %d pairs met.", if_trusted) else "NOT TO BE TRUSTED, from %d pairs."
  c(sprintf(paste(heading, collapse = " "), x$replicates), "\n", sprintf("warning: %s\n", x$warnings))
}

closeness_line <- function(x) {
  if (x$unbiased && !is.na(x$total_variation)) {
    advice <- "That is good enough for a 95% interval."
    if (x$total_variation > 0.02) advice <- "To be sure of a 95% interval's ends, tighten it with more replicates."
    text <- "No probability from the draws is off by more than %.2g%% through bias. %s\n"
    sprintf(text, 100 * x$total_variation, advice)
  }
}
