//! The exit statuses, and the errors that end the command.

use unbiased_hmc::ErrorKind;

pub const FAILURE: u8 = 1;
pub const BAD_INPUT: u8 = 2;
pub const UNTRUSTED: u8 = 3;
pub const INTERRUPTED: u8 = 130;

/// Why the command stops early.
pub struct Stop {
    pub status: u8,
    pub message: String,
}

impl Stop {
    pub fn input(message: impl Into<String>) -> Self {
        Self { status: BAD_INPUT, message: message.into() }
    }

    pub fn failure(message: impl Into<String>) -> Self {
        Self { status: FAILURE, message: message.into() }
    }
}

impl From<unbiased_hmc::Error> for Stop {
    fn from(error: unbiased_hmc::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Input => BAD_INPUT,
            ErrorKind::Interrupted => INTERRUPTED,
            _ => FAILURE,
        };
        Self { status, message: error.to_string() }
    }
}
