test_that("the R in the README and the manual runs as it is printed", {
  root <- Sys.getenv("UHMC_CHECKOUT")
  skip_if(!nzchar(root), "UHMC_CHECKOUT does not name a checkout")
  skip_without_command()
  withr::local_dir(withr::local_tempdir())
  has_brms <- is.null(tryCatch(skip_without_brms(), skip = identity))
  for (page in c("README.md", "docs/r.md")) {
    text <- paste(readLines(file.path(root, page), encoding = "UTF-8"), collapse = "\n")
    snippets <- regmatches(text, gregexpr("(?s)(?<=```r\n).*?(?=```)", text, perl = TRUE))[[1]]
    expect_gt(length(snippets), 0)
    snippets <- snippets[has_brms | !grepl("uhmc_brm", snippets, fixed = TRUE)]
    expect_no_error(suppressMessages(capture_output(eval(str2expression(snippets), new.env()))))
  }
})
