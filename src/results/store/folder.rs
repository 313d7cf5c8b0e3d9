//! A run's directory on disk: its names, and its lock.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::base::draft::{DRAFT_ENDING, write_whole};
use crate::base::error::{Error, Result};

pub(super) const MANIFEST: &str = "run.json";
pub(super) const PLAN: &str = "plan.json";
pub(super) const BLOCKS: &str = "blocks";
const LOCK: &str = "run.lock";

pub(crate) struct Folder {
    path: PathBuf,
    /// Held while the directory may be written. The system frees it when the process dies.
    lock: Option<File>,
    is_new: bool,
}

impl Folder {
    /// A directory that holds a run, to read only.
    pub fn open(path: &Path) -> Result<Self> {
        let problem = if path.join(MANIFEST).exists() {
            return Ok(Self { path: path.to_owned(), lock: None, is_new: false });
        } else if path.join(LOCK).exists() && !path.join(BLOCKS).exists() {
            "no run has been saved here yet; if it was stopped, start it again with `run`"
        } else if path.is_dir() {
            "this directory has no run.json; name one that `output` made"
        } else if path.exists() {
            "this is a file; name the directory that `output` made"
        } else {
            "there is no such directory; name one that `output` made"
        };
        Err(Error::input(format!("{}: {problem}", path.display())))
    }

    /// A directory that holds a run, for this process alone to write.
    pub fn lock(path: &Path) -> Result<Self> {
        let folder = Self::open(path)?.locked()?;
        folder.remove_drafts();
        Ok(folder)
    }

    /// A directory for a new run. It must hold nothing that the run could overwrite.
    pub fn create(path: &Path) -> Result<Self> {
        let is_new = !path.exists();
        if path.as_os_str().is_empty() {
            return Err(Error::input("the name of the output directory is empty; give one"));
        }
        fs::create_dir_all(path).map_err(|cause| {
            Error::input(format!("{}: cannot make this directory: {cause}; choose another", path.display()))
        })?;
        let folder = Self { path: path.to_owned(), lock: None, is_new };
        // Once to leave no lock among someone's files, and again since another run may have been quicker.
        folder.refuse_contents()?;
        let folder = folder.locked()?;
        folder.refuse_contents()?;
        folder.remove_drafts();
        Ok(folder)
    }

    fn refuse_contents(&self) -> Result<()> {
        let (name, was_ours) = (self.path.display(), self.file(LOCK).exists());
        if self.file(MANIFEST).exists() {
            return Err(Error::input(format!(
                "{name}: there is a run here already; go on with `resume`, choose another directory, or remove this one"
            )));
        }
        let entries = fs::read_dir(&self.path).map_err(|cause| write_error(&self.path, &cause))?;
        // A run that was killed before it had a manifest leaves only these.
        let left_over =
            |file: &str| was_ours && ([LOCK, PLAN].contains(&file) || file.ends_with(DRAFT_ENDING));
        let mut files = entries.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned());
        match files.find(|file| !left_over(file)) {
            Some(file) => Err(Error::input(format!(
                "{name}: the directory is not empty (it has {file}); choose a new or empty one"
            ))),
            None => Ok(()),
        }
    }

    fn locked(mut self) -> Result<Self> {
        let path = self.file(LOCK);
        let file = File::options().create(true).truncate(false).write(true).open(&path);
        let file = file.map_err(|cause| write_error(&path, &cause))?;
        // Some network file systems have no locks. Refusing those would shut out whole clusters.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::input(format!(
                "{}: another process is working in this directory; wait for it, or stop it",
                self.path.display()
            )));
        }
        self.lock = Some(file);
        Ok(self)
    }

    fn remove_drafts(&self) {
        let entries = [self.path.clone(), self.file(BLOCKS)].into_iter().flat_map(fs::read_dir).flatten();
        for entry in entries.flatten() {
            if entry.file_name().to_string_lossy().ends_with(DRAFT_ENDING) {
                drop(fs::remove_file(entry.path()));
            }
        }
    }

    /// Undoes [`create`](Self::create) for a run that never got a plan.
    pub fn discard(self) {
        for name in [MANIFEST, PLAN, LOCK] {
            drop(fs::remove_file(self.file(name)));
        }
        if self.is_new {
            drop(fs::remove_dir(&self.path));
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub(super) fn block_file(&self, number: usize) -> PathBuf {
        self.file(BLOCKS).join(format!("{number:07}.block"))
    }

    /// The numbers of the blocks that have a file, or `None` if they cannot be listed.
    pub(super) fn listed_blocks(&self) -> Option<BTreeSet<usize>> {
        let entries = match fs::read_dir(self.file(BLOCKS)) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Some(BTreeSet::new()),
            entries => entries.ok()?,
        };
        let number = |entry: fs::DirEntry| entry.file_name().to_str()?.strip_suffix(".block")?.parse().ok();
        Some(entries.flatten().filter_map(number).collect())
    }

    pub(super) fn write(&self, name: &str, text: &str) -> Result<()> {
        let path = self.file(name);
        write_whole(&path, text.as_bytes()).map_err(|cause| write_error(&path, &cause))
    }
}

impl Drop for Folder {
    /// Closing would not be enough while a forked child has a copy of the file.
    fn drop(&mut self) {
        drop(self.lock.as_ref().map(File::unlock));
    }
}

pub(crate) fn write_error(path: &Path, cause: &io::Error) -> Error {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    let remedy = match cause.kind() {
        StorageFull | QuotaExceeded | FileTooLarge => "make room on the disk",
        _ => "check the directory and its permissions",
    };
    Error::failure(format!("{}: cannot write: {cause}; {remedy}", path.display()))
}
