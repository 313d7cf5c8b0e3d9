test_that("a missing command is explained", {
  withr::local_options(unbiasedhmc.command = "no-such-uhmc")
  expect_error(uhmc_sample(counts, four_counts), "cargo install", class = "uhmc_error")
})

skip_without_command()

test_that("a run has the exact posterior, prints its verdict and gives draws", {
  # Outside a console, only a long run shows progress.
  expect_equal(length(capture_messages(fit <- uhmc_sample(counts, four_counts, seed = 1e5))) > 0, interactive())
  expect_lt(abs(summary(fit)$mean - 22 / 5), 4.5 * summary(fit)$mean_se)
  expect_output(print(fit), "Means are unbiased.*rate.*from the draws is off by more than")
  rate <- posterior::as_draws_df(fit)$rate
  expect_length(rate, 4000)
  expect_lt(abs(mean(rate < qgamma(0.1, 22, 5)) - 0.1), 4.5 * sqrt(0.09 / 1000))
})

test_that("data arrive as R users build them", {
  program <- "
    data {
      array[3] int f; array[2] int b; matrix[2, 3] m; vector[1] one; real top; array[2] vector[3] l;
      array[2, 2, 2] real a; vector[0] none; matrix[2, 2] frame; complex z;
    }
    parameters { real x; } model { x ~ std_normal(); }
    generated quantities {
      vector[9] seen = [f[1], b[2], m[2, 1], one[1], is_inf(top), l[2, 1], a[2, 1, 2], frame[1, 2], get_imag(z)]';
    }"
  data <- list(
    f = factor(c("z", "a", "z")), b = c(FALSE, TRUE), m = matrix(1:6, 2), one = 0.1, top = Inf, l = list(1:3, 4:6),
    a = array(1:8, c(2, 2, 2)), none = numeric(), frame = data.frame(u = 1:2, v = 7:8), z = 1 + 9i,
    unused = c("text", NA), `odd "name` = 1, ragged = list(1, 1:2)
  )
  expect_equal(summary(quietly(program, data, variables = "seen"))$mean, c(2, 1, 2, 0.1, 1, 4, 6, 7, 9))
  expect_error(quietly(counts, list(N = 2, y = c(1, NA))), "y is declared as.*NA", class = "uhmc_error")
  expect_error(quietly(counts, list(N = 1, y = "3")), "y is declared as", class = "uhmc_error")
})

test_that("names and paths are never read by a shell", {
  withr::local_dir(withr::local_tempdir())
  name <- "-a b; $(touch hit) 'c"
  writeLines(counts, paste0(name, ".stan"))
  fit <- quietly(paste0(name, ".stan"), four_counts, output = name, replicates = 64)
  expect_setequal(list.files(), c(name, paste0(name, ".stan")))
  longer <- uhmc_resume(name, counts, four_counts, replicates = 128, progress = FALSE)
  expect_equal(longer$replicates, 128)
  expect_identical(longer$draws, fit$draws)
})

test_that("errors carry the command's message, and an untrusted run warns", {
  expect_error(quietly("parameters { real x; }\nmodel { x ~ norml(0, 1); }"), "line 2.*normal.*\\^")
  expect_error(quietly(counts), "give it in data")
  expect_error(quietly(counts, four_counts, sede = 1), "no setting sede")
  expect_warning(fit <- quietly("parameters { real x; } model { }"), class = "uhmc_untrusted")
  expect_output(print(fit), "NOT TO BE TRUSTED")
})

test_that("quantities are generated for new data", {
  fit <- quietly(counts, four_counts)
  program <- paste(counts, "generated quantities { vector[N] scaled = rate * to_vector(y); }")
  new <- posterior::as_draws_matrix(uhmc_generate(fit, program, list(N = 2, y = c(1, 10))))
  expect_equal(as.vector(new[, "scaled[2]"]), 10 * posterior::as_draws_df(fit)$rate)
})

test_that("an interrupt stops the command", {
  skip_on_os("windows")
  output <- withr::local_tempfile()
  sent <- withr::local_tempfile()
  interrupt <- function(condition) {
    if (grepl("running the pairs", conditionMessage(condition)) && !file.exists(sent)) {
      file.create(sent)
      tools::pskill(Sys.getpid(), tools::SIGINT)
    }
    invokeRestart("muffleMessage")
  }
  outcome <- tryCatch(
    withCallingHandlers(uhmc_sample(counts, four_counts, replicates = 1e7, output = output), message = interrupt),
    interrupt = function(condition) "interrupted"
  )
  expect_equal(outcome, "interrupted")
  # A command that still ran would hold the directory's lock, and be refused for that.
  expect_error(uhmc_resume(output, "parameters { real other; }", progress = FALSE), "have changed")
})

test_that("a fit is given to another, and has an evidence", {
  first <- quietly(counts, four_counts)
  second <- summary(quietly("data { real rate; } parameters { real x; } model { x ~ normal(rate, 1); }", given = first))
  expect_lt(abs(second$mean - 22 / 5), 4.5 * second$mean_se)
  found <- uhmc_evidence(first, progress = FALSE)
  exact <- lgamma(22) - 22 * log(5) - sum(lfactorial(four_counts$y))
  expect_lt(abs(found$log_evidence - exact), 4.5 * found$log_evidence_se)
})

test_that("initial values come in every form", {
  for (init in list(0, 0.5, list(), function() list(rate = 2), list(list(rate = 1), list(rate = 9)))) {
    rate <- summary(quietly(counts, four_counts, init = init))
    expect_lt(abs(rate$mean - 22 / 5), 4.5 * rate$mean_se)
  }
})
