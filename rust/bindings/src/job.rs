//! Running work with the GIL released, while the calling thread watches for Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use pyo3::import_exception;
use pyo3::prelude::*;
use tobitkit_core::numeric::memory::OutOfMemory;
use tobitkit_core::numeric::parallel::{self, Monitor};
use tobitkit_core::{Error, Result};

import_exception!(tobitkit._errors, TobitkitError);
import_exception!(tobitkit._errors, IdentificationError);
import_exception!(tobitkit._errors, ConvergenceError);
import_exception!(tobitkit._errors, NotApplicableError);
import_exception!(tobitkit._errors, OutOfMemoryError);
import_exception!(tobitkit._errors, UnnamedSeparation);

#[derive(FromPyObject)]
pub struct Job {
    /// Zero for work so short that it is not worth a thread.
    threads: usize,
    /// Called now and then with the number of finished replications.
    progress: Option<Py<PyAny>>,
}

fn to_python(error: Error) -> PyErr {
    match error {
        Error::Unidentified(text) => IdentificationError::new_err(text),
        Error::NotConverged(text) => ConvergenceError::new_err(text),
        Error::NotApplicable(text) => NotApplicableError::new_err(text),
        Error::Separation {
            role,
            columns,
            rows,
            binary,
        } => UnnamedSeparation::new_err((role, columns, rows, binary)),
        Error::Interrupted => pyo3::exceptions::PyKeyboardInterrupt::new_err(()),
    }
}

pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> PyResult<T> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        if let Some(OutOfMemory { bytes }) = panic.downcast_ref() {
            return OutOfMemoryError::new_err(format!(
                "The memory ran out: another {:.2} GiB could not be had. Use fewer rows, terms, \
                 draws or `threads`, or raise the process's limit.",
                *bytes as f64 / f64::from(1 << 30)
            ));
        }
        let text = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        TobitkitError::new_err(format!(
            "An internal error, which is a bug in tobitkit: {}. Please report it.",
            text.unwrap_or("unknown")
        ))
    });
    outcome?.map_err(to_python)
}

impl Job {
    pub const INLINE: Self = Self {
        threads: 0,
        progress: None,
    };

    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> PyResult<T> {
        match self.run_until_stopped(py, work)? {
            (_, Some(interruption)) => Err(interruption),
            (result, None) => result,
        }
    }

    /// The result, and the exception that cut the work short if one did.
    pub fn run_until_stopped<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> PyResult<(PyResult<T>, Option<PyErr>)> {
        if self.threads == 0 {
            return Ok((py.detach(|| guarded(work)), None));
        }
        py.detach(|| {
            let monitor = Arc::new(Monitor::default());
            let pool = parallel::pool(self.threads, &monitor).map_err(|error| {
                TobitkitError::new_err(format!(
                    "{} threads could not be started ({error}). Ask for fewer with `threads`.",
                    self.threads
                ))
            })?;
            let (sender, receiver) = mpsc::channel();
            Ok(pool.in_place_scope(|scope| {
                scope.spawn(move |_| drop(sender.send(guarded(work))));
                let mut interruption = None;
                loop {
                    if let Ok(result) = receiver.recv_timeout(Duration::from_millis(50)) {
                        return (result, interruption);
                    }
                    if interruption.is_none() {
                        interruption = Python::attach(|py| self.look_up(py, &monitor)).err();
                        interruption.iter().for_each(|_| monitor.stop());
                    }
                }
            }))
        })
    }

    fn look_up(&self, py: Python<'_>, monitor: &Monitor) -> PyResult<()> {
        py.check_signals()?;
        self.progress
            .iter()
            .try_for_each(|progress| progress.call1(py, (monitor.finished(),)).map(drop))
    }
}
