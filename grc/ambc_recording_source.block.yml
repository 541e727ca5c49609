id: ambc_recording_source

label: Recording Source

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
- id: format
  label: Format
  dtype: string
  default: ''
  options: ['', cf32, ci16, ci8, cu8, ci32, text]
  option_labels: [Automatic, cf32, ci16, ci8, cu8, ci32, text]
  hide: part
- id: skip_bytes
  label: Skip bytes
  dtype: int
  default: '0'
  hide: part
- id: forever
  label: Loop
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: channels
  label: Channels
  dtype: int
  default: '1'
  hide: ${ 'none' if channels > 1 else 'part' }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.recording_source(
        ${path},
        format=${format} or None,
        skip_bytes=${skip_bytes},
        loop=${forever},
        channels=${channels},
    )

documentation: |-
  Plays any recording that ambc rx reads: raw, WAV, .npy, text or SigMF. It tags the stream with its rate, which a receiver whose Sample rate is 0 then takes, and with its gaps.

  File: the recording.
  Format: Empty means the one that its metadata or extension tells.
  Skip bytes: a header to pass over.
  Loop: whether to start over at the end.
  Channels: as many as the recording has. Raw samples are taken to hold so many, sample by sample.

file_format: 1
