//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::Error;
use crate::text::{cause, printable};

/// A file that is written but not yet in its place. Dropping it leaves nothing behind.
pub struct Staged {
    shown: PathBuf,
    path: PathBuf,
    /// None for a device or a pipe, which is written directly.
    draft: Option<Draft>,
}

enum Draft {
    /// A file without a name, which vanishes even if the process is killed.
    Unnamed(File),
    Named(tempfile::NamedTempFile),
}

fn unwritable(path: &Path, why: &str) -> Error {
    Error::new(format!("cannot write {}: {why}", printable(&path.to_string_lossy())))
}

/// Fails now, and not after a long run, if the path cannot be written or is one of the `inputs`.
pub fn check(path: &Path, inputs: &[&Path]) -> Result<(), Error> {
    let standard_input = Path::new("/dev/stdin");
    let mut inputs = inputs.iter().map(|&input| if input == "-" { standard_input } else { input });
    if let Some(input) = inputs.find(|input| is_same(path, input)) {
        let input = printable(&input.to_string_lossy());
        return Err(unwritable(path, &format!("it is the input {input}")));
    }
    if is_stream(path) { Ok(()) } else { stage(path, |_| Ok(())).map(drop) }
}

/// Whether two paths lead to one regular file, or would once it was written.
pub fn is_same(first: &Path, second: &Path) -> bool {
    let place = |path: &Path| Some(folder(path).canonicalize().ok()?.join(path.file_name()?));
    match (fs::metadata(first), fs::metadata(second)) {
        (Ok(a), Ok(b)) => a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino()),
        _ => place(first).is_some_and(|first| Some(first) == place(second)),
    }
}

/// `/dev/stdout` may lead to a regular file, but that is not ours to replace.
fn is_stream(path: &Path) -> bool {
    ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|prefix| path.starts_with(prefix))
        || fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir())
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Writes what will be the file at `path`.
pub fn stage(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<Staged, Error> {
    stage_with_mode(path, 0o666, write)
}

/// As [`stage`], with these permissions less the umask.
pub fn stage_with_mode(
    shown: &Path,
    mode: u32,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<Staged, Error> {
    // A symbolic link stays, and its target is replaced.
    let path = fs::canonicalize(shown).unwrap_or(shown.to_owned());
    let fill = |file: &File| {
        let mut writer = BufWriter::with_capacity(1 << 16, file);
        write(&mut writer).and_then(|()| writer.flush())
    };
    let draft = || {
        if is_stream(shown) {
            return match fill(&File::options().append(true).open(shown)?) {
                Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
                _ => Ok(None),
            };
        }
        let existing = fs::metadata(&path).ok();
        if path.is_dir() || shown.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(io::Error::other("it is a folder"));
        }
        if existing.as_ref().is_some_and(|found| found.permissions().readonly()) {
            return Err(io::Error::other("it is read-only"));
        }
        let draft = match unnamed(folder(&path), mode) {
            Some(file) => Draft::Unnamed(file),
            None => {
                let permissions = fs::Permissions::from_mode(mode);
                Draft::Named(temporary().permissions(permissions).tempfile_in(folder(&path))?)
            }
        };
        let file = match &draft {
            Draft::Unnamed(file) => file,
            Draft::Named(file) => file.as_file(),
        };
        // A private file stays private.
        if let Some(found) = existing {
            let kept = (found.mode() & 0o666) | (file.metadata()?.mode() & 0o111);
            file.set_permissions(fs::Permissions::from_mode(kept))?;
        }
        fill(file)?;
        // Some file systems report a full disk only now.
        file.sync_data()?;
        Ok(Some(draft))
    };
    match draft() {
        Ok(draft) => Ok(Staged { shown: shown.to_owned(), path, draft }),
        Err(error) if error.kind() == io::ErrorKind::NotFound && !folder(&path).exists() => {
            Err(unwritable(shown, "its folder does not exist"))
        }
        Err(error) => Err(unwritable(shown, &cause(&error))),
    }
}

impl Staged {
    /// Puts the file in its place, in one step.
    pub fn commit(self) -> Result<(), Error> {
        let placed = match self.draft {
            None => Ok(()),
            Some(Draft::Named(file)) => {
                file.into_temp_path().persist(&self.path).map_err(Into::into)
            }
            Some(Draft::Unnamed(file)) => temporary()
                .make_in(folder(&self.path), |name| link(&file, name))
                .and_then(|named| Ok(named.into_temp_path().persist(&self.path)?)),
        };
        placed.map_err(|error| unwritable(&self.shown, &cause(&error)))
    }
}

fn temporary() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".hkc-");
    builder
}

#[cfg(target_os = "linux")]
fn unnamed(folder: &Path, mode: u32) -> Option<File> {
    use rustix::fs::{Mode, OFlags};
    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let file = rustix::fs::open(folder, flags, Mode::from_raw_mode(mode)).ok()?;
    Path::new("/proc/self/fd").exists().then(|| file.into())
}

#[cfg(not(target_os = "linux"))]
fn unnamed(_: &Path, _: u32) -> Option<File> {
    None
}

fn link(file: &File, name: &Path) -> io::Result<()> {
    use rustix::fs::{AtFlags, CWD, linkat};
    let source = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    Ok(linkat(CWD, source, CWD, name, AtFlags::SYMLINK_FOLLOW)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_harms_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("draws.csv");
        stage(&path, |file| file.write_all(b"old")).unwrap().commit().unwrap();
        let failed = stage(&path, |file| {
            file.write_all(&[0; 1 << 20])?;
            Err(io::ErrorKind::StorageFull.into())
        });
        assert!(failed.err().unwrap().to_string().ends_with("draws.csv: no storage space"));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn an_input_is_refused_under_any_name() {
        let folder = tempfile::tempdir().unwrap();
        let (input, alias) = (folder.path().join("data.csv"), folder.path().join("alias.csv"));
        fs::write(&input, "y").unwrap();
        std::os::unix::fs::symlink(&input, &alias).unwrap();
        assert!(check(&alias, &[&input]).unwrap_err().to_string().contains("is the input"));
        assert_eq!(check(&folder.path().join("new.csv"), &[&input]), Ok(()));
    }
}
