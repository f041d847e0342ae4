# Only ISOLATED, AMBIGUOUS and UNEXPLAINED are diagnoses.
string TESTING=testing          # under way: `consistent` can still shrink
string ISOLATED=isolated        # one listed mode fits
string AMBIGUOUS=ambiguous      # several fit
string UNEXPLAINED=unexplained  # none fits
string ABORTED=aborted          # cut short: see `reason`
string DRY_RUN=dry_run          # planned, and not driven

std_msgs/Header header
string test
string status
string reason  # a fixed word, for ABORTED
string detail  # for people
string[] consistent
Rejection[] rejections
Size[] sizes  # with a diagnosis: for each fault in `consistent`, each parameter that it changes
Size[] not_ruled_out  # if health fits: the mild faults that would have looked the same
Size[] nearest  # if nothing fits: the fault that came closest
string[] unseen  # faults that these sensors cannot see
string[] observed  # if no single fault fits: what the robot did, in sentences
string summary  # with a diagnosis: all of it in words
float64[] temperatures  # a Go2's twelve motors', in degrees Celsius and in the SDK's order; or none
float64[] load  # a Go2's: from how many to how many kg heavier than at its baseline; or none
Estimate[] estimates  # with a check-up's diagnosis, healthy or not
string robot  # its name in the history
