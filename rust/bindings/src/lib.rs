//! Arrays and errors in and out. `python/tobitkit/_core.pyi` describes this module.

mod convert;
mod fit;
mod functions;
mod job;
mod study;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use pyo3::exceptions::PyImportError;
    use pyo3::prelude::*;
    use tobitkit_core::numeric::vector;

    #[pymodule_export]
    use crate::{
        fit::{Estimates, Fit},
        functions::{
            band_distribution, chi_squared_test, independent_columns, instruction_sets, largest,
            normal_quantile, normal_tails, residual_distribution, respond, special_functions,
        },
        study::Design,
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        if let Ok(name) = std::env::var("TOBITKIT_SIMD")
            && !name.is_empty()
            && !vector::choose(&name)
        {
            let names: Vec<_> = vector::available()
                .into_iter()
                .map(vector::Level::name)
                .collect();
            return Err(PyImportError::new_err(format!(
                "TOBITKIT_SIMD is {name:?}, but this processor offers {}. Choose one of those, or unset it.",
                names.join(", ")
            )));
        }
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
