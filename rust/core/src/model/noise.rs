//! The randomness of one simulated sample.

use crate::Vector;
use crate::numeric::random::Stream;
use crate::numeric::shocks::Shock;

pub struct Noise<'a> {
    pub stream: &'a mut Stream,
    /// A study's law, in place of the model's own.
    shock: Option<Shock>,
    /// A factor on each row's sigma that the model does not know of.
    spread: Option<&'a [f64]>,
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
        }
    }

    /// Whether `errors` are to be used as they are. If not, they are standard normals, which a
    /// model maps to its own law.
    pub fn is_foreign(&self) -> bool {
        self.shock.is_some()
    }

    pub fn errors(&mut self, rows: usize) -> Vector {
        self.shock.unwrap_or(Shock::Normal).draw(self.stream, rows)
    }

    pub fn spread(&self, row: usize) -> f64 {
        self.spread.map_or(1.0, |factors| factors[row])
    }
}
