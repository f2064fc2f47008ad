Attribute VB_Name = "BarrierServer"
' The connection to Python. A cell can call any public Function, so whatever has a side effect is a Sub.
Option Explicit
Option Private Module

Private Const FUNCTIONS_MODULE As String = "barrierdesk_addin.udfs"
Private Const COMMANDS_MODULE As String = "barrierdesk_addin.commands"
Private Const SECONDS_BETWEEN_STARTS As Double = 5

Public ServerWanted As Boolean
Public ServerFailure As String

Private Server As Object
' The model versions in use. They are kept here too, so that a restarted server prices with the same ones.
Private Pins As String
Private StartFailed As Boolean
Private StartFailedAt As Double

Public Function SheetResult(ByVal functionName As String, ByRef arguments As Variant) As Variant
    Dim values As Variant, reply As Variant
    ServerWanted = True
    values = PlainValues(arguments)
    If Not Answered(functionName, values, reply) Then
        ' The server may have died since the last call. This starts another.
        If Not Answered(functionName, values, reply) Then reply = CVErr(xlErrValue)
    End If
    SheetResult = WithErrors(reply)
End Function

' Runs one of the ribbon's commands, and raises its message if it refuses. It is never run twice.
Public Sub AskPython(ByVal commandName As String, ByRef arguments As Variant, ByRef reply As Variant)
    ServerWanted = True
    Connect
    reply = Server.CallUDF(COMMANDS_MODULE, commandName, arguments)
    RememberPins
    If ErrorNumberIn(reply) <> 0 Then Err.Raise vbObjectError + 1, , Mid$(reply, InStr(reply, " ") + 1)
End Sub

Private Function Answered(ByVal functionName As String, ByRef values As Variant, ByRef reply As Variant) As Boolean
    On Error GoTo failed
    If Server Is Nothing Then
        ' Without this pause, a broken installation would try to start Python once for every cell.
        If StartFailed And Abs(Timer - StartFailedAt) < SECONDS_BETWEEN_STARTS Then Exit Function
        Connect
    End If
    reply = Server.CallUDF(FUNCTIONS_MODULE, functionName, values)
    Answered = True
    Exit Function
failed:
    ServerFailure = Err.Description
    Set Server = Nothing
    If StartFailed Then StartFailedAt = Timer
End Function

Private Sub Connect()
    StartFailed = True
    Set Server = XLPy()
    RememberPins
    StartFailed = False
    ServerFailure = ""
End Sub

Private Sub RememberPins()
    Dim reply As Variant
    reply = Server.CallUDF(COMMANDS_MODULE, "attach", Array(Pins))
    If ErrorNumberIn(reply) = 0 Then Pins = reply
End Sub
