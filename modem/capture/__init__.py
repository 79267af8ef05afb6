r"""The calls in a packet capture. `reader.Capture` yields each as a `calls.CapturedCall`.

pcap -> packets -> signalling -> dialogs --+
                \-> flows -> copies --------+-> grouping -> calls -> sound, replay
"""
