//! What an fd is connected to.

use std::fs;
use std::os::fd::BorrowedFd;

use socket2::{SockAddr, SockRef, Type};

pub(crate) fn describe_fd(fd: i32) -> Option<String> {
    // SAFETY: it is not -1. If it has been closed, the questions below fail or are about another
    // file.
    let borrowed = (fd >= 0).then(|| unsafe { BorrowedFd::borrow_raw(fd) })?;
    describe_socket(&SockRef::from(&borrowed)).or_else(|| {
        let target = fs::read_link(format!("/proc/self/fd/{fd}")).ok()?;
        let target = target.to_string_lossy();
        let kind = target.strip_prefix("anon_inode:").map(|it| it.trim_matches(['[', ']']));
        Some(if target.starts_with("pipe:") { "pipe" } else { kind.unwrap_or(&target) }.into())
    })
}

fn describe_socket(socket: &SockRef<'_>) -> Option<String> {
    let local = socket.local_addr().ok()?;
    let protocol = match socket.r#type().ok()? {
        _ if local.is_unix() => "Unix socket",
        Type::STREAM => "TCP",
        Type::DGRAM => "UDP",
        _ => "socket",
    };
    Some(match (socket.peer_addr().ok().as_ref().and_then(address_text), address_text(&local)) {
        (Some(peer), _) => format!("{protocol} {peer}"),
        (None, Some(local)) => format!("{protocol}, local {local}"),
        (None, None) => protocol.into(),
    })
}

fn address_text(address: &SockAddr) -> Option<String> {
    let path = || Some(address.as_pathname()?.display().to_string());
    address.as_socket().map(|it| it.to_string()).or_else(path)
}
