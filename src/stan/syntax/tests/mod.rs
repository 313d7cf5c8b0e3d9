mod accepted;
mod includes;
mod outline;
mod refused;

use super::parse;

#[track_caller]
fn refusal(text: &str) -> String {
    parse("m.stan", text.to_owned(), &[], &[]).map(drop).expect_err(text).to_string()
}
