//! Threads that never change a digit, and a way to watch and stop them.

use std::cell::OnceCell;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use crate::{Error, Result};

/// Sums over at most this many chunks are not split further.
pub const LEAF: usize = 16;

/// What a running job shares with the thread that waits for it.
#[derive(Default)]
pub struct Monitor {
    stopped: AtomicBool,
    finished: AtomicUsize,
}

impl Monitor {
    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    /// The replications finished so far.
    pub fn finished(&self) -> usize {
        self.finished.load(Relaxed)
    }
}

thread_local!(static MONITOR: OnceCell<Arc<Monitor>> = const { OnceCell::new() });

/// A pool for one job. Rayon's global pool is never used, because it hangs in a forked child.
pub fn pool(threads: usize, monitor: &Arc<Monitor>) -> std::io::Result<rayon::ThreadPool> {
    let monitor = Arc::clone(monitor);
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .start_handler(move |_| {
            MONITOR.with(|slot| {
                slot.get_or_init(|| Arc::clone(&monitor));
            });
        })
        .build()
        .map_err(std::io::Error::other)
}

pub fn in_pool() -> bool {
    rayon::current_thread_index().is_some()
}

/// Fails once the job has been asked to stop.
pub fn checkpoint() -> Result<()> {
    let stopped = MONITOR.with(|slot| slot.get().is_some_and(|m| m.stopped.load(Relaxed)));
    if stopped {
        Err(Error::Interrupted)
    } else {
        Ok(())
    }
}

fn report(replications: usize) {
    MONITOR.with(|slot| {
        slot.get()
            .map(|m| m.finished.fetch_add(replications, Relaxed))
    });
}

/// Combines `leaf` over `0..count` along a tree that depends on `count` alone.
pub fn reduce<T: Send>(
    count: usize,
    leaf: impl Fn(Range<usize>) -> T + Sync,
    merge: impl Fn(T, T) -> T + Sync,
) -> T {
    fn halve<T: Send>(
        range: Range<usize>,
        leaf: &(impl Fn(Range<usize>) -> T + Sync),
        merge: &(impl Fn(T, T) -> T + Sync),
    ) -> T {
        if range.len() <= LEAF {
            return leaf(range);
        }
        let middle = range.start + range.len() / 2;
        let first = || halve(range.start..middle, leaf, merge);
        let second = || halve(middle..range.end, leaf, merge);
        let (first, second) = if in_pool() {
            rayon::join(first, second)
        } else {
            (first(), second())
        };
        merge(first, second)
    }
    halve(0..count, &leaf, &merge)
}

/// `work` on `0..count`, in order.
pub fn map<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
    if in_pool() {
        (0..count).into_par_iter().map(work).collect()
    } else {
        (0..count).map(work).collect()
    }
}

/// Fills row i of `table` with `replicate(workspace, i, row)`, on one workspace a thread, and
/// reports progress. Rows are handed out in order and in batches, so a stopped run leaves the later
/// rows as they were.
pub fn replicate<W>(
    table: &mut [f64],
    width: usize,
    batch: usize,
    workspace: impl Fn() -> W + Sync,
    replicate: impl Fn(&mut W, usize, &mut [f64]) + Sync,
) {
    replicate_batches(table, width, batch, workspace, |own, first, rows| {
        let rows = rows
            .chunks_exact_mut(width)
            .take_while(|_| checkpoint().is_ok());
        (first..)
            .zip(rows)
            .for_each(|(index, row)| replicate(own, index, row));
    });
}

/// The same for work that takes the number of a batch's first row, and all its rows.
pub fn replicate_batches<W>(
    table: &mut [f64],
    width: usize,
    batch: usize,
    workspace: impl Fn() -> W + Sync,
    replicate: impl Fn(&mut W, usize, &mut [f64]) + Sync,
) {
    let queue = std::sync::Mutex::new(table.chunks_mut(width * batch).enumerate());
    let next = || queue.lock().ok()?.next();
    let drain = |_| {
        let mut own = None;
        while let Some((number, rows)) = next() {
            replicate(own.get_or_insert_with(&workspace), number * batch, rows);
            if checkpoint().is_err() {
                return;
            }
            report(rows.len() / width);
        }
    };
    map(
        if in_pool() {
            rayon::current_num_threads()
        } else {
            1
        },
        drain,
    );
}
