"""What a camera or a program has added to the specimen: noise, faulty pixels and padding."""
