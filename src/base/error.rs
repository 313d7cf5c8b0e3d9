//! The one error type of the crate.

/// What went wrong, in a sentence that names the cause and the remedy.
///
/// Later releases may reword the sentence, so act on [`kind`](Self::kind).
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    is_failed_start: bool,
}

/// Whose move it is after an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting, the data or the model must change.
    Input,
    /// The machine failed the job: no adapter, a lost device, too little memory, a failed callback.
    Failure,
    /// The flag given to [`Sampler::stop_on`](crate::Sampler::stop_on) was set before there was a result.
    Interrupted,
}

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), is_failed_start: false }
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn failure(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Failure, message)
    }

    pub(crate) fn interrupted() -> Self {
        Self::new(ErrorKind::Interrupted, "interrupted before there was a result")
    }

    /// No chain could start at `place`. Some models can say why, in place of this.
    pub(crate) fn failed_start(place: String) -> Self {
        let message = format!(
            "the log density or its gradient is not finite at {place}; \
             check the model and its data, or give a start inside its support"
        );
        Self { is_failed_start: true, ..Self::input(message) }
    }

    pub(crate) fn is_failed_start(&self) -> bool {
        self.is_failed_start
    }

    /// Whether the input or the machine is at fault.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// Refuses a count that the user gave outside `range`.
pub(crate) fn check_range(
    name: &str,
    value: Option<usize>,
    range: std::ops::RangeInclusive<usize>,
) -> Result<()> {
    match value.filter(|value| !range.contains(value)) {
        Some(value) => Err(Error::input(format!(
            "{name} is {value}; give a number from {} to {}",
            range.start(),
            range.end()
        ))),
        None => Ok(()),
    }
}

/// A vector of zeros, or an error where `vec!` would abort the process.
pub(crate) fn zeroed<T: bytemuck::Zeroable>(len: usize, purpose: &str) -> Result<Vec<T>> {
    bytemuck::try_zeroed_vec(len).map_err(|()| {
        let megabytes = len as f64 * size_of::<T>() as f64 / 1e6;
        Error::failure(format!(
            "too little memory for {purpose} ({megabytes:.0} MB); use fewer threads or a smaller model"
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_impossible_allocation_is_an_error() {
        let error = zeroed::<u64>(usize::MAX / 16, "the chains").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Failure);
        assert!(error.to_string().contains("too little memory for the chains"));
    }
}
