id: ambc_em_detector

label: EM Detector

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: vlen
  label: Vector length
  dtype: int
  default: '32'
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
- id: detector
  label: Detector
  dtype: string
  default: ''
  options: ['', structured-em, em, exhaustive, energy, energy-differential, cyclic-prefix, known-channel, known-carrier]
  option_labels: [Automatic, structured-em, em, exhaustive, energy, energy-differential, cyclic-prefix, known-channel, known-carrier]
- id: channel
  label: Direct channel
  dtype: raw
  default: None
  category: Untagged symbols
  hide: ${ 'part' if channel is None else 'none' }
- id: symbols
  label: Symbols in a slot
  dtype: int
  default: '100'
  category: Untagged symbols
  hide: ${ 'part' if channel is None else 'none' }
- id: constellation
  label: Constellation
  dtype: string
  default: qpsk
  category: Untagged symbols
  options: [bpsk, qpsk, 16qam, 64qam]
  hide: ${ 'part' if channel is None else 'none' }
- id: iterations
  label: Iterations
  dtype: int
  default: '0'
  category: Detection
  hide: part
- id: tolerance
  label: Tolerance
  dtype: real
  default: '0'
  category: Detection
  hide: part
- id: spread
  label: Spread
  dtype: int
  default: '1'
  hide: ${ 'none' if spread > 1 else 'part' }
- id: devices
  label: BDs in a slot
  dtype: int
  default: '1'
  options: ['1', '2', '3', '4']
  hide: ${ 'none' if devices > 1 else 'part' }
- id: stages
  label: Stages
  dtype: string
  default: all
  category: Detection
  options: [all, none]
  hide: ${ 'part' if stages == 'all' else 'none' }

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ vlen }

outputs:
- label: bits
  domain: stream
  dtype: byte
  optional: true
- label: llr
  domain: stream
  dtype: float
  optional: true
- id: packets
  domain: message
  optional: true
- id: slots
  domain: message
  optional: true
- id: carrier
  domain: message
  optional: true

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.em_detector(
        ${vlen},
        ${scheme},
        ${detector() if '.' in detector() and ':' not in detector() else detector},
        channel=${channel},
        symbols=${symbols},
        constellation=${constellation},
        iterations=${iterations} or None,
        tolerance=${tolerance},
        spread=${spread},
        devices=${devices},
        states=${states},
        stages=${stages},
    )
  callbacks:
  - |-
    adjust({'scheme': ${scheme}, 'detector': ${detector() if '.' in detector() and ':' not in detector() else detector}})

documentation: |-
  Finds the BD's bits in FFT'd symbols. The streams carry the bits after the pilot bits, and their LLRs (positive means 0). The slots port gives each slot's estimates, packets the messages, and carrier the decisions on the carrier's own symbols.

  Vector length: a generic carrier's FFT size, or 64. Give the front end and the detector the same; a longer symbol takes several vectors.
  Scheme: the BD's waveform. camf filters what it reflects and cuif does not; ook and prefix are the older schemes. FILE.py:NAME names your own.
  States: 4 or 8 if a CAMF or CUIF BD sends PSK, with 2 or 3 bits in each of its symbols.
  Detector: Automatic is the scheme's own, and em is the paper's. The known- references need a Paper Source. For your own, type MODULE.FUNCTION, where MODULE is the ID of a Python Module block, or FILE.py:NAME.
  Direct channel: None reads ambc_slot tags. For symbols from stock blocks, give the channel in FFT order.
  Symbols in a slot: with a given channel. The first slot starts with the stream.
  Constellation: with a given channel: the carrier's, of unit mean energy.
  Iterations: the most EM iterations. 0 means the detector's own choice.
  Tolerance: the paper's EM also stops once its estimate moves by less than this.
  Spread: symbols for which each bit is held.
  BDs in a slot: BDs that reflect at once, each with its own pilot pattern. Those that take turns count as one.
  Stages: all steadies each slot, tests it for a BD and hands the detector a prior. none runs the detector alone, and counts all its bits. The known- references always run alone.

file_format: 1
