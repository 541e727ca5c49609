id: ambc_paper_source

label: Paper Source

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: scheme
  label: Scheme
  dtype: string
  default: camf
  options: [camf, cuif, ook, ook-differential, prefix]
- id: states
  label: States
  dtype: int
  default: '2'
  options: ['2', '4', '8']
  hide: ${ 'none' if states > 2 else 'part' }
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '6'
- id: alpha2
  label: Alpha squared
  dtype: real
  default: '0.2'
- id: subcarriers
  label: Subcarriers, L
  dtype: int
  default: '32'
- id: taps
  label: Taps, P
  dtype: int
  default: '4'
- id: symbols
  label: Symbols, M
  dtype: int
  default: '100'
- id: prefix
  label: Prefix
  dtype: int
  default: '8'
  hide: part
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  options: [bpsk, qpsk, 16qam, 64qam]
  hide: part
- id: slots
  label: Slots
  dtype: int
  default: '0'
  hide: ${ 'none' if slots else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ subcarriers }
- label: bits
  domain: stream
  dtype: byte
  optional: true

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.paper_source(
        ${scheme},
        snr_db=${snr_db},
        alpha2=${alpha2},
        subcarriers=${subcarriers},
        taps=${taps},
        symbols=${symbols},
        prefix=${prefix},
        constellation=${constellation},
        slots=${slots},
        seed=${seed},
        states=${states},
    )
  callbacks:
  - set_snr_db(${snr_db})
  - set_alpha2(${alpha2})

documentation: |-
  The paper's model in the frequency domain, with new Rayleigh channels in each slot: tagged symbol vectors for an EM Detector, and the bits that were sent.

  Scheme: the BD's waveform. camf filters what it reflects and cuif does not; ook and prefix are the older schemes. FILE.py:NAME names your own.
  States: 4 or 8 if a CAMF or CUIF BD sends PSK, with 2 or 3 bits in each of its symbols.
  SNR (dB): the paper's 1/N0. Es/N0 is 3 dB higher.
  Alpha squared: the reflection's power over the direct path's.
  Subcarriers, L: also the vectors' length.
  Taps, P: of both channels.
  Symbols, M: in a slot.
  Prefix: samples; it matters to the prefix scheme alone.
  Constellation: the carrier's.
  Slots: how many to make before the stream ends; 0 never ends.
  Seed: of all that is random.

file_format: 1
