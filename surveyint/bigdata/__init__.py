"""Big files of unknown selection, summed partition by partition."""
