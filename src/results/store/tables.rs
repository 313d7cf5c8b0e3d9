//! The CSV files of a run, as pandas, R and spreadsheets read them.

use std::io::{self, Write};
use std::path::PathBuf;

use super::folder::write_error;
use super::{Folder, Run};
use crate::base::draft::Draft;
use crate::base::error::Result;
use crate::base::text::escape_controls;
use crate::infer::estimate::{BLOCK_LEN, Block, Guide};
use crate::results::summary::Summary;

const SUMMARY_HEADER: &str = "name,mean,mean_se,mean_low,mean_high,second_moment,second_moment_se,sd,sd_se,\
                              q5,q5_se,q50,q50_se,q95,q95_se,effective_sample_size";

struct Table {
    path: PathBuf,
    draft: Draft,
}

impl Table {
    fn new(path: PathBuf, header: &str) -> Result<Self> {
        let draft = Draft::new(&path).map_err(|cause| write_error(&path, &cause))?;
        let mut table = Self { path, draft };
        table.row(header, []).map(|()| table)
    }

    /// The cells in `start`, if any, and then `numbers`.
    fn row(&mut self, start: &str, numbers: impl IntoIterator<Item = f64>) -> Result<()> {
        let writer = &mut self.draft.writer;
        let write = || {
            writer.write_all(start.as_bytes())?;
            for (index, number) in numbers.into_iter().enumerate() {
                if index > 0 || !start.is_empty() {
                    writer.write_all(b",")?;
                }
                write_number(writer, number)?;
            }
            writer.write_all(b"\n")
        };
        write().map_err(|cause| write_error(&self.path, &cause))
    }

    fn commit(self) -> Result<()> {
        self.draft.commit().map_err(|cause| write_error(&self.path, &cause))
    }
}

/// The fewest digits that give the same bits back.
pub(crate) fn write_number(writer: &mut impl Write, number: f64) -> io::Result<()> {
    match number {
        f64::INFINITY => writer.write_all(b"Inf"),
        f64::NEG_INFINITY => writer.write_all(b"-Inf"),
        _ if number.is_nan() => writer.write_all(b"NaN"),
        // Several times faster than the standard library's formatting.
        _ => Ok(serde_json::to_writer(writer, &number)?),
    }
}

/// A spreadsheet would run a name like `=1+1` as a formula, quoted or not, so that gets an apostrophe.
/// So does a name that starts with one, so that a reader can always drop one.
fn text_cell(name: &str) -> String {
    let name = escape_controls(name);
    let guarded = name.starts_with('\'') || name.trim_start().starts_with(['=', '+', '-', '@']);
    format!("\"{}{}\"", if guarded { "'" } else { "" }, name.replace('"', "\"\""))
}

/// The tables with one row for each replicate.
pub(super) struct ReplicateTables<'a> {
    guides: &'a [Guide],
    meetings: Table,
    /// Means, then second moments. None if pairs only meet.
    moments: Vec<Table>,
}

impl<'a> ReplicateTables<'a> {
    pub fn new(folder: &Folder, run: &'a Run) -> Result<Self> {
        let header = run.plan.names.iter().map(|name| text_cell(name)).collect::<Vec<_>>().join(",");
        let files = ["replicate_means.csv", "replicate_second_moments.csv"];
        let files = files.iter().filter(|_| run.request.estimates);
        Ok(Self {
            guides: &run.plan.guides,
            meetings: Table::new(folder.file("meeting_times.csv"), "replicate,meeting_time,met")?,
            moments: files.map(|file| Table::new(folder.file(file), &header)).collect::<Result<_>>()?,
        })
    }

    pub fn add(&mut self, block: &Block) -> Result<()> {
        for (pair, number) in block.pairs.iter().zip(block.number * BLOCK_LEN..) {
            let met = if pair.meeting.met { "TRUE" } else { "FALSE" };
            self.meetings.row(&format!("{number},{},{met}", pair.meeting.time), [])?;
            for (power, table) in self.moments.iter_mut().enumerate() {
                let moments = self.guides.iter().zip(&pair.moments);
                table.row("", moments.map(|(guide, moments)| guide.unshifted(*moments)[power]))?;
            }
        }
        Ok(())
    }

    pub fn commit(self) -> Result<()> {
        self.moments.into_iter().chain([self.meetings]).try_for_each(Table::commit)
    }
}

pub(super) fn write_summary(folder: &Folder, run: &Run, summary: &Summary) -> Result<()> {
    if !run.request.estimates {
        return Ok(());
    }
    let mut table = Table::new(folder.file("summary.csv"), SUMMARY_HEADER)?;
    for estimate in &summary.estimates {
        let numbers = [estimate.mean, estimate.mean_se]
            .into_iter()
            .chain(estimate.mean_interval)
            .chain([estimate.second_moment, estimate.second_moment_se, estimate.sd, estimate.sd_se])
            .chain(estimate.quantiles.iter().flat_map(|quantile| [quantile.value, quantile.se]))
            .chain([estimate.effective_sample_size]);
        table.row(&text_cell(&estimate.name), numbers)?;
    }
    table.commit()
}
