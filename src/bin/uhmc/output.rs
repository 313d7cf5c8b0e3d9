//! Results go to standard output, and everything else to standard error.

use std::io::{self, Write};

use crate::status::Stop;
use crate::table::printable_lines;
use crate::wording::in_command_words;

pub fn say(kind: &str, message: &str) {
    // With standard error closed, there is no one to tell.
    drop(writeln!(io::stderr(), "{kind}: {}", printable_lines(&in_command_words(message))));
}

pub fn print_json(value: &impl serde::Serialize) -> Result<(), Stop> {
    print(&(serde_json::to_string(value).expect("the output has only strings for keys") + "\n"))
}

/// A reader that has seen enough, such as `head`, is no failure.
pub fn print(text: &str) -> Result<(), Stop> {
    let mut output = io::stdout().lock();
    match output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Stop::failure(format!("cannot write the result: {cause}")))
        }
        _ => Ok(()),
    }
}
