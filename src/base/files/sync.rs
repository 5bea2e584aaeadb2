//! Flushing a file to its medium, which may be a network share.

use std::fs::File;
use std::io;

/// [`File::sync_all`], also on a network share.
pub fn sync_all(file: &File) -> io::Result<()> {
    file.sync_all().or_else(|cause| sync_plainly(file, cause))
}

/// [`File::sync_data`], also on a network share.
pub fn sync_data(file: &File) -> io::Result<()> {
    file.sync_data().or_else(|cause| sync_plainly(file, cause))
}

/// On macOS the standard library asks for F_FULLFSYNC, which shares lack. They do have fsync.
#[cfg(unix)]
fn sync_plainly(file: &File, cause: io::Error) -> io::Result<()> {
    use nix::errno::Errno;
    let not_offered = [
        Errno::ENOTSUP,
        Errno::EOPNOTSUPP,
        Errno::ENOTTY,
        Errno::EINVAL,
    ];
    match cause.raw_os_error().map(Errno::from_raw) {
        Some(errno) if not_offered.contains(&errno) => Ok(nix::unistd::fsync(file)?),
        _ => Err(cause),
    }
}

#[cfg(not(unix))]
fn sync_plainly(_: &File, cause: io::Error) -> io::Result<()> {
    Err(cause)
}

#[cfg(all(test, unix))]
mod tests {
    #[test]
    fn a_kind_of_sync_that_is_not_offered_is_replaced_and_a_failed_one_is_not() {
        let file = tempfile::tempfile().unwrap();
        let after = |errno| super::sync_plainly(&file, std::io::Error::from_raw_os_error(errno));
        assert!(after(libc::ENOTSUP).is_ok());
        assert_eq!(
            after(libc::EIO).unwrap_err().raw_os_error(),
            Some(libc::EIO)
        );
    }
}
