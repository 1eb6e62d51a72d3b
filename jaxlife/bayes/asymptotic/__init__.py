"""The large-sample approximations of Lindley and of Tierney and Kadane."""
