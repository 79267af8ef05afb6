"""Why a call ended, in the numbers that Q.850 and TS 24.008 share."""

NORMAL_CLEARING = (16, 31)
TEMPORARY_FAILURE = 41
CAUSE_NAMES = {
    16: "Normal call clearing",
    17: "User busy",
    18: "No user responding",
    19: "User alerting, no answer",
    21: "Call rejected",
    31: "Normal, unspecified",
    34: "No circuit/channel available",
    38: "Network out of order",
    41: "Temporary failure",
}
