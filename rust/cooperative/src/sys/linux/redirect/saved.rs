//! The addresses that a library saved in its variables before it was redirected, as a constructor
//! does. They are found by their values.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use libc::PF_W;

use super::image::{Image, page_size};
use super::table::Table;

/// Data of more than this size is searched only where it is resident, as most was never written.
const LARGE: usize = 1 << 20;

/// The process's address space, at one moment.
pub(super) struct Layout {
    /// A library may have protected some of its data. This is empty without `/proc`.
    writable: Vec<Range<usize>>,
    /// Each loaded object, in the order of their addresses.
    objects: Vec<Range<usize>>,
}

impl Layout {
    pub(super) fn read() -> Self {
        let mut objects = Vec::new();
        Image::each(|image| objects.extend(image.mapped(0).reduce(|all, it| all.start..it.end)));
        objects.sort_by_key(|range| range.start);
        let maps = std::fs::read("/proc/self/maps").unwrap_or_default();
        let writable = String::from_utf8_lossy(&maps).lines().filter_map(if_writable).collect();
        Self { writable, objects }
    }

    /// Redirects an object's saved pointers. Returns an address in each object that its other
    /// pointers point into.
    pub(super) fn redirect(&self, table: &Table, image: Image) -> Vec<usize> {
        let mut reached = Vec::new();
        for address in self.variables(image).flat_map(|it| it.step_by(size_of::<usize>())) {
            // SAFETY: it is an aligned and writable word, of an object that is loaded.
            let word = unsafe { AtomicUsize::from_ptr(address as *mut usize) };
            let value = word.load(Relaxed);
            if self.object_at(value).is_none() {
                continue;
            }
            if let Some(entry) = table.replacement(value) {
                let _ = word.compare_exchange(value, entry, SeqCst, SeqCst);
            } else {
                reached.extend(
                    self.object_at(table.resolve(value)).filter(|it| !reached.contains(it)),
                );
            }
        }
        reached
    }

    /// The start of the object that holds an address.
    fn object_at(&self, address: usize) -> Option<usize> {
        (address >= self.objects.first()?.start).then_some(())?;
        let object = self.objects.get(self.objects.partition_point(|it| it.end <= address))?;
        object.contains(&address).then_some(object.start)
    }

    /// Aligned ranges. The sealed pages are left out, even if they were unsealed for the moment.
    fn variables(&self, image: Image) -> impl Iterator<Item = Range<usize>> {
        let sealed = image.sealed_pages();
        let unsealed = image.mapped(PF_W).flat_map(move |data| {
            [overlap(&data, &(0..sealed.start)), overlap(&data, &(sealed.end..usize::MAX))]
        });
        let words = |Range { start, end }: Range<usize>| {
            start.next_multiple_of(size_of::<usize>())..end - end % size_of::<usize>()
        };
        let writable = move |data| self.writable.iter().map(move |it| overlap(&data, it));
        unsealed.map(words).flat_map(writable).filter(|it| !it.is_empty()).flat_map(worth_reading)
    }
}

/// The range of a line of `/proc/self/maps`, if it is private, readable and writable.
fn if_writable(line: &str) -> Option<Range<usize>> {
    let (range, rest) = line.split_once(' ')?;
    matches!(rest.as_bytes(), [b'r', b'w', _, b'p', ..]).then_some(())?;
    let (start, end) = range.split_once('-')?;
    Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
}

fn worth_reading(range: Range<usize>) -> Vec<Range<usize>> {
    if range.len() <= LARGE {
        return vec![range];
    }
    let size = page_size();
    let pages = range.start - range.start % size..range.end;
    let mut states = vec![0; pages.len().div_ceil(size)];
    // SAFETY: there is a byte for each page.
    if unsafe { libc::mincore(pages.start as *mut _, pages.len(), states.as_mut_ptr()) } != 0 {
        return vec![range];
    }
    let resident = pages.step_by(size).zip(states).filter(|(_, state)| state & 1 != 0);
    resident.map(|(page, _)| overlap(&range, &(page..page + size))).collect()
}

fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    a.start.max(b.start)..a.end.min(b.end)
}
