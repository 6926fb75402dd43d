//! Covariances, specification tests and the bootstrap.

pub mod bootstrap;
pub mod clustered;
pub mod covariance;
pub mod estimates;
pub mod instruments;
pub mod moments;
mod projected;
mod quick;
pub mod request;
pub mod residuals;
pub mod score;
pub mod selection_moments;
pub mod selection_survey;
pub mod turnbull;
pub mod verdict;
pub mod weights;
