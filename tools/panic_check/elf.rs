// SPDX-License-Identifier: GPL-2.0

//! The sections of an object file, and what each refers to. The offsets are those of elf(5).

const MAGIC_64_BIT_LITTLE_ENDIAN: &[u8] = b"\x7fELF\x02\x01";
const SECTION_HEADER_SIZE: usize = 64;
const SYMBOL_SIZE: usize = 24;
const RELOCATION_SIZE: usize = 24;

const SHT_SYMTAB: usize = 2;
const SHT_RELA: usize = 4;
const SHT_NOBITS: usize = 8;
const SHN_UNDEF: usize = 0;
const STT_FUNC: usize = 2;

/// A relocatable object.
pub(crate) struct Object<'a> {
    pub(crate) sections: Vec<Section<'a>>,
}

pub(crate) struct Section<'a> {
    pub(crate) bytes: &'a [u8],
    /// The symbol of a function in it.
    pub(crate) function: Option<&'a str>,
    pub(crate) targets: Vec<Target<'a>>,
}

/// What a relocation points to.
#[derive(Clone, Copy)]
pub(crate) enum Target<'a> {
    /// The section with this index.
    Section(usize),
    /// A symbol that the object doesn't define.
    Outside(&'a str),
}

/// The little-endian number of `size` bytes at `offset`.
pub(crate) fn number(bytes: &[u8], offset: usize, size: usize) -> Option<usize> {
    let bytes = bytes.get(offset..)?.get(..size)?.iter().rev();
    Some(bytes.fold(0, |number, byte| (number << 8) | usize::from(*byte)))
}

struct Header<'a> {
    kind: usize,
    bytes: &'a [u8],
    link: usize,
    info: usize,
}

impl<'a> Header<'a> {
    fn parse(file: &'a [u8], header: &[u8]) -> Option<Self> {
        let kind = number(header, 4, 4)?;
        let (offset, size) = (number(header, 24, 8)?, number(header, 32, 8)?);
        Some(Self {
            kind,
            bytes: match kind {
                SHT_NOBITS => &[],
                _ => file.get(offset..)?.get(..size)?,
            },
            link: number(header, 40, 4)?,
            info: number(header, 44, 4)?,
        })
    }
}

impl<'a> Object<'a> {
    pub(crate) fn parse(file: &'a [u8]) -> Option<Self> {
        file.strip_prefix(MAGIC_64_BIT_LITTLE_ENDIAN)?;
        let headers = (file.get(number(file, 40, 8)?..)?)
            .chunks_exact(SECTION_HEADER_SIZE)
            .take(number(file, 60, 2)?)
            .map(|header| Header::parse(file, header))
            .collect::<Option<Vec<_>>>()?;
        let mut sections = Vec::from_iter(headers.iter().map(|header| Section {
            bytes: header.bytes,
            function: None,
            targets: Vec::new(),
        }));

        let table = headers.iter().find(|header| header.kind == SHT_SYMTAB)?;
        let names = headers.get(table.link)?.bytes;
        let mut symbols = Vec::new();
        for symbol in table.bytes.chunks_exact(SYMBOL_SIZE) {
            let name = names.get(number(symbol, 0, 4)?..)?;
            let name = std::ffi::CStr::from_bytes_until_nul(name).ok()?;
            let (name, index) = (name.to_str().ok()?, number(symbol, 6, 2)?);
            symbols.push(match sections.get_mut(index) {
                Some(section) if index != SHN_UNDEF => {
                    if number(symbol, 4, 1)? & 0xf == STT_FUNC {
                        section.function = Some(name);
                    }
                    Target::Section(index)
                }
                _ => Target::Outside(name),
            });
        }

        for header in headers.iter().filter(|header| header.kind == SHT_RELA) {
            for relocation in header.bytes.chunks_exact(RELOCATION_SIZE) {
                let target = *symbols.get(number(relocation, 12, 4)?)?;
                sections.get_mut(header.info)?.targets.push(target);
            }
        }
        Some(Self { sections })
    }
}
