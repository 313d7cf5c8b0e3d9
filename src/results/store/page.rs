//! `report.html`.

use std::path::{Path, PathBuf};

use super::Saved;
use crate::base::error::{Error, Result};
use crate::results::summary::Summary;

const REPORT: &str = "report.html";

/// Writes the report of the run saved in `directory` to `report.html` there, and returns that path.
/// It needs no model, and the run may be partial or still going.
pub fn report(directory: impl AsRef<Path>) -> Result<PathBuf> {
    let saved = Saved::open(directory.as_ref())?;
    let summary = saved.summarise(|_| Ok(()))?;
    if summary.replicates < 2 {
        let remedy = if summary.partial { "finish it with `resume`" } else { "merge it with the others" };
        return Err(Error::input(format!(
            "{}: a report needs 2 finished pairs, and this has {}; {remedy}",
            saved.path().display(),
            summary.replicates
        )));
    }
    saved.write_report(&summary).map(|()| saved.folder.file(REPORT))
}

impl Saved {
    fn write_report(&self, summary: &Summary) -> Result<()> {
        let model = self.run.request.model.as_ref().and_then(|line| line.arguments.first());
        let named = model.map_or_else(|| self.path().canonicalize().unwrap_or_default(), PathBuf::from);
        self.folder.write(REPORT, &summary.to_html(&named.file_name().unwrap_or_default().to_string_lossy()))
    }

    /// A report from before the run was resumed would tell of other results.
    pub(super) fn renew_report(&self, summary: &Summary) -> Result<()> {
        if self.folder.file(REPORT).exists() { self.write_report(summary) } else { Ok(()) }
    }
}
