//! `report.html`.

use std::path::{Path, PathBuf};

use super::{Saved, SavedDraws};
use crate::base::error::{Error, Result};
use crate::results::report::{Pairs, page};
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
    /// The model's file or name, or else the directory's.
    pub fn title(&self) -> String {
        let model = self.run.request.model.as_ref().and_then(|line| line.arguments.first());
        let named = model.map_or_else(|| self.path().canonicalize().unwrap_or_default(), PathBuf::from);
        named.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// The report, with a pairs plot if there are draws.
    pub fn page(&self, summary: &Summary, title: &str) -> Result<String> {
        let pairs = SavedDraws::of(self, summary.clone()).ok().map(|draws| Pairs::of(&draws)).transpose()?;
        Ok(page(summary, &pairs.unwrap_or_default(), title))
    }

    fn write_report(&self, summary: &Summary) -> Result<()> {
        self.folder.write(REPORT, &self.page(summary, &self.title())?)
    }

    /// A report from before the run was resumed would tell of other results.
    pub(super) fn renew_report(&self, summary: &Summary) -> Result<()> {
        if self.folder.file(REPORT).exists() { self.write_report(summary) } else { Ok(()) }
    }
}
