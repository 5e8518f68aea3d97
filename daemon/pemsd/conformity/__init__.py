"""Windows, trip, checks and the verdict. A status takes the same time however long the test is."""
