//! Hashes a file in plain blocking style, without ever blocking the event loop.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};

use fermata_extension::{Result, jobs, offload, set_output};
use sha2::{Digest, Sha256};

const BUFFER_SIZE: usize = 128 * 1024;
/// How much is hashed between pauses, and so how soon a cancellation is noticed.
const BYTES_PER_PAUSE: u64 = 4 * 1024 * 1024;

/// The arguments are a path, or `-` for standard input. The output is the SHA-256.
fn digest(path: &[u8]) -> Result<i32> {
    let mut reader = BufReader::with_capacity(BUFFER_SIZE, offload(|| open(path))??);
    let mut hasher = Sha256::new();
    while offload(|| absorb(&mut hasher, reader.by_ref().take(BYTES_PER_PAUSE)))?? {}
    set_output(&hasher.finalize());
    Ok(0)
}

jobs!(digest);

fn open(path: &[u8]) -> io::Result<Box<dyn Read + Send>> {
    Ok(match path {
        b"-" => Box::new(io::stdin()),
        _ => Box::new(File::open(str::from_utf8(path).map_err(io::Error::other)?)?),
    })
}

/// Hashes one part, and says whether more may follow.
fn absorb(hasher: &mut Sha256, mut part: io::Take<impl BufRead>) -> io::Result<bool> {
    loop {
        let bytes = part.fill_buf()?;
        if bytes.is_empty() {
            return Ok(part.limit() == 0);
        }
        hasher.update(bytes);
        let count = bytes.len();
        part.consume(count);
    }
}
