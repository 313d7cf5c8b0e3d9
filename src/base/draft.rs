//! Files that appear whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// The ending of a file that is still being written, or whose writer was killed.
pub(crate) const DRAFT_ENDING: &str = ".partial";

/// A file under a name of its own until it is committed. Dropped before that, it is removed.
pub(crate) struct Draft {
    pub writer: BufWriter<File>,
    name: DraftName,
    path: PathBuf,
}

struct DraftName(PathBuf);

impl Drop for DraftName {
    fn drop(&mut self) {
        drop(std::fs::remove_file(&self.0));
    }
}

impl Draft {
    pub fn new(path: &Path) -> io::Result<Self> {
        let mut name = path.as_os_str().to_owned();
        name.push(format!(".{}{DRAFT_ENDING}", std::process::id()));
        let writer = BufWriter::with_capacity(1 << 16, File::create(&name)?);
        Ok(Self { writer, name: DraftName(name.into()), path: path.to_owned() })
    }

    /// Waits for the disk first, so that even a power cut leaves the old file or the new one.
    pub fn commit(mut self) -> io::Result<()> {
        self.writer.flush()?;
        self.writer.get_ref().sync_all()?;
        self.commit_unsynced()
    }

    /// For a file whose checksum would show what a power cut did to it.
    pub fn commit_unsynced(self) -> io::Result<()> {
        drop(self.writer.into_inner()?);
        std::fs::rename(&self.name.0, &self.path)
    }
}

pub(crate) fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut draft = Draft::new(path)?;
    draft.writer.write_all(bytes)?;
    draft.commit()
}
