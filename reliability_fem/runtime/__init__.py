"""What every method gets without asking: MPI, resume, a policy for failed solves, and progress.

A method sees a problem only as levels, each a function from a batch of points to values of g. The
runtime hands it wrapped levels, so one batch takes this way::

    method -> api.levels      count it, and take what the journal holds     (storage)
           -> parallel        split the rest into chunks, for the ranks
           -> calls           call g, and trace an exception to its point   (model_checks)
           <- api.levels      journal the values, and count failed solves   (api.failed_solves)

Two rules make one seed give one answer. A point's value does not depend on its batch, so the ranks
may split a batch in any way. And a method reads no clock and no rank count, so a resumed run asks
for the same points again, and no method has to save its state.

Start at `api.estimate`. `settings` holds a run's keywords, `stop` its time limit and signals, and
`methods` the names by which studies and stored runs know the methods.
"""
