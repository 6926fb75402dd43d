//! The randomness of one simulated sample.

use super::clusters::Clusters;
use crate::Vector;
use crate::numeric::random::Stream;
use crate::numeric::shocks::Shock;

pub struct Noise<'a> {
    pub stream: &'a mut Stream,
    /// A study's law, in place of the model's own.
    shock: Option<Shock>,
    /// A factor on each row's sigma that the model does not know of.
    spread: Option<&'a [f64]>,
    clusters: Option<&'a Clusters>,
    /// Within clusters, for the next calls of `errors` in turn. The last holds from then on.
    correlations: &'a [f64],
}

impl<'a> Noise<'a> {
    /// The model's own errors.
    pub fn new(stream: &'a mut Stream) -> Self {
        Self::altered(stream, None, None)
    }

    pub fn altered(
        stream: &'a mut Stream,
        shock: Option<Shock>,
        spread: Option<&'a [f64]>,
    ) -> Self {
        Self {
            stream,
            shock,
            spread,
            clusters: None,
            correlations: &[],
        }
    }

    /// Errors with one value a row are then correlated within the clusters, if there are any.
    pub fn within(self, clusters: Option<&'a Clusters>, correlations: &'a [f64]) -> Self {
        Self {
            clusters,
            correlations,
            ..self
        }
    }

    /// Whether `errors` are to be used as they are. If not, they are standard normals, which a
    /// model maps to its own law.
    pub fn is_foreign(&self) -> bool {
        self.shock.is_some()
    }

    pub fn errors(&mut self, rows: usize) -> Vector {
        let clusters = self.clusters.filter(|all| all.codes().len() == rows);
        let r = self.correlations.first().copied().unwrap_or(0.0);
        if let [_, rest @ ..] = self.correlations
            && !rest.is_empty()
        {
            self.correlations = rest;
        }
        self.shock.unwrap_or(Shock::Normal).made_of(|squared| {
            let mut normals = self.stream.normal_vec(rows);
            if let Some(clusters) = clusters {
                clusters.correlate(
                    if squared { r.sqrt() } else { r },
                    self.stream,
                    &mut normals,
                );
            }
            Vector::from_vec(normals)
        })
    }

    pub fn spread(&self, row: usize) -> f64 {
        self.spread.map_or(1.0, |factors| factors[row])
    }
}
