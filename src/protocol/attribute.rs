// SPDX-License-Identifier: GPL-2.0

//! Netlink's attributes: a length, a type and a value, padded to four bytes.

const HEADER_BYTES: usize = 4;
/// `NLA_F_NESTED`: the value is a list of attributes.
pub const NESTED: u16 = 1 << 15;

/// A set of attribute types, with a bit for each.
pub type Kinds = u64;

/// The set of just `kind`. It is empty for one that no set can hold.
pub const fn one(kind: u16) -> Kinds {
    if kind < 64 {
        1 << kind
    } else {
        0
    }
}

/// What an attribute's value looks like: its entry in a policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// No value.
    Flag,
    /// 4 or 8 bytes in the host's order.
    Number,
    /// At most this many bytes, and perhaps a NUL.
    String(u8),
    /// From the first number of bytes to the second.
    Binary(u8, u8),
    /// Attributes of these types.
    Nest(Kinds),
}

/// One attribute of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attribute<'a> {
    /// Its type, without [`NESTED`].
    pub kind: u16,
    /// Its value, without padding.
    pub value: &'a [u8],
    /// The message from its header on, which is how an error points to it.
    pub place: &'a [u8],
}

impl Attribute<'_> {
    /// The value as `NLA_UINT`: 4 or 8 bytes in the host's order.
    pub fn number(&self) -> Option<u64> {
        let short = || Some(u32::from_ne_bytes(self.value.try_into().ok()?).into());
        let long = self.value.try_into().ok().map(u64::from_ne_bytes);
        long.or_else(short)
    }
}

/// The attributes in some bytes. An error, which is the last item, holds the bytes that are none.
#[derive(Clone, Debug)]
pub struct Attributes<'a>(pub &'a [u8]);

impl<'a> Iterator for Attributes<'a> {
    type Item = Result<Attribute<'a>, &'a [u8]>;

    fn next(&mut self) -> Option<Self::Item> {
        let place = core::mem::take(&mut self.0);
        if place.is_empty() {
            return None;
        }
        let mut parse = || {
            let &[a, b, c, d] = place.first_chunk::<HEADER_BYTES>()?;
            let length = usize::from(u16::from_ne_bytes([a, b]));
            let value = place.get(HEADER_BYTES..length)?;
            let padded = length.next_multiple_of(HEADER_BYTES);
            self.0 = place.get(padded..).unwrap_or_default();
            let kind = u16::from_ne_bytes([c, d]) & !NESTED;
            Some(Attribute { kind, value, place })
        };
        Some(parse().ok_or(place))
    }
}

/// A message that is being written.
pub trait Sink {
    /// Appends an attribute.
    fn put(&mut self, kind: u16, value: &[u8]);

    /// Appends an `NLA_UINT`.
    fn put_number(&mut self, kind: u16, number: u64) {
        self.put(kind, &number.to_ne_bytes());
    }

    /// Appends up to 63 bytes and a NUL.
    fn put_string(&mut self, kind: u16, text: &[u8]) {
        let padded: [u8; 64] = core::array::from_fn(|at| text.get(at).copied().unwrap_or(0));
        self.put(kind, padded.get(..=text.len()).unwrap_or_default());
    }
}

/// The value of a nested attribute of a few fields, written without an allocation.
pub struct Nest {
    bytes: [u8; 96],
    length: usize,
}

impl Nest {
    /// Appends to `sink` an attribute with what `fill` writes.
    pub fn put_into(sink: &mut impl Sink, kind: u16, fill: impl FnOnce(&mut Self)) {
        let mut nest = Self {
            bytes: [0; 96],
            length: 0,
        };
        fill(&mut nest);
        sink.put(
            kind | NESTED,
            nest.bytes.get(..nest.length).unwrap_or_default(),
        );
    }
}

impl Sink for Nest {
    fn put(&mut self, kind: u16, value: &[u8]) {
        let length = value.len().saturating_add(HEADER_BYTES);
        let header = [length as u16, kind].map(u16::to_ne_bytes);
        let room = self.bytes.iter_mut().skip(self.length);
        for (place, byte) in room.zip(header.iter().flatten().chain(value)) {
            *place = *byte;
        }
        self.length = self
            .length
            .saturating_add(length.next_multiple_of(HEADER_BYTES));
    }
}
