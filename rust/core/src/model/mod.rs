//! The models: their likelihoods, their fits, and ways to draw from them.

pub mod absorbed;
pub mod censored;
pub mod clusters;
pub mod contract;
pub mod flexible;
pub(crate) mod forward;
mod grid;
pub mod grouped;
pub mod heckprobit;
pub mod instrumented;
pub mod intreg;
pub mod latent;
pub mod law;
mod law_means;
mod law_ranks;
mod law_response;
pub mod likelihood;
pub mod limits;
pub mod noise;
pub mod oversampling;
pub(crate) mod refit;
pub mod report;
pub mod response;
pub mod rho_search;
pub mod sampler;
pub mod selection;
pub mod selection_t;
mod separation;
pub mod shapes;
pub mod support;
pub mod survey;
pub mod truncated;
pub mod two_part;
pub mod two_step;

#[cfg(test)]
mod forward_tests;
#[cfg(test)]
pub(crate) mod tests;
#[cfg(test)]
mod wider_tests;
