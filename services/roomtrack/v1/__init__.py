"""The gRPC contract: stubs generated from protos/roomtrack/v1, and conversions to and from them."""
